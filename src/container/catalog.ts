import type { Bean } from './bean';
import { keyOf, lineageOf, type BeanType } from './bean-type';

type Qualifier = string | undefined;
type Index = Map<object, Map<Qualifier, Bean[]>>;

/** Finds beans by type and qualifier. */
export class Catalog {
  readonly #exact: Index = new Map();
  readonly #bySupertype: Index = new Map();

  /** Also files the bean under the classes that `type` extends. */
  add(bean: Bean, type = bean.type, qualifier = bean.qualifier): void {
    for (const [depth, key] of lineageOf(type).entries()) {
      file(depth === 0 ? this.#exact : this.#bySupertype, key, qualifier, bean);
    }
  }

  addExactly(bean: Bean): void {
    file(this.#exact, keyOf(bean.type), bean.qualifier, bean);
  }

  remove({ type, qualifier }: Bean): void {
    this.#exact.get(keyOf(type))?.delete(qualifier);
  }

  exactly(type: BeanType, qualifier: Qualifier): readonly Bean[] {
    return this.#exact.get(keyOf(type))?.get(qualifier) ?? [];
  }

  /** The beans of the type itself, or failing that those of its subclasses. */
  candidates(type: BeanType, qualifier: Qualifier): readonly Bean[] {
    const key = keyOf(type);
    return this.#exact.get(key)?.get(qualifier) ?? this.#bySupertype.get(key)?.get(qualifier) ?? [];
  }

  qualifiersOf(type: BeanType): string[] {
    const all = [this.#exact, this.#bySupertype].flatMap((index) => [
      ...(index.get(keyOf(type))?.keys() ?? []),
    ]);
    return [...new Set(all)].filter((qualifier) => qualifier !== undefined);
  }
}

function file(index: Index, key: object, qualifier: Qualifier, bean: Bean): void {
  const byQualifier = index.get(key) ?? new Map<Qualifier, Bean[]>();
  const beans = byQualifier.get(qualifier) ?? [];
  if (!beans.includes(bean)) beans.push(bean);
  index.set(key, byQualifier.set(qualifier, beans));
}
