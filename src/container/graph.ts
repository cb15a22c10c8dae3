/** Finds every bean and links each injection to one, before anything is made. */
import type { Refuse } from '../base/checks';
import { ConfigurationError } from '../base/errors';
import { didYouMean, quoted } from '../base/suggest';
import { builtIn, type Bean, type Dependency } from './bean';
import { isBeanType, isClass, keyOf, labelOf, lineageOf, notAType } from './bean-type';
import type { BeanType, Class } from './bean-type';
import { Catalog } from './catalog';
import { declarationsOf } from './declarations';
import type { Override } from './options';
import { arrange } from './order';
import type { Platform, Supplier } from './platform';
import { readClass, type ClassReading, type Disposer, type Listener } from './read-class';
import { isNarrower } from './scope';
import { looksAbstract, unsatisfied } from './unsatisfied';

export class Graph {
  readonly beans: Bean[] = [];
  readonly listeners: Listener[] = [];
  readonly problems = new Set<string>();
  readonly #catalog = new Catalog();
  readonly #replaced = new Catalog();
  /** The keys of the types that are replaced without a qualifier. */
  readonly #replacedKeys = new Set<object>();
  readonly #disposers: Disposer[] = [];
  /** Classes that were found by injection, and produce or dispose of other beans. */
  readonly #found: Class[] = [];
  readonly #refuse: Refuse = (problem) => this.problems.add(problem);

  static of(listed: readonly Class[], overrides: readonly Override[], platform: Platform): Graph {
    const graph = new Graph(listed, overrides, platform);
    // A producer that turns up late may change what earlier injections mean.
    const found = graph.#found.filter((type) => !listed.includes(type));
    return found.length > 0 ? Graph.of([...listed, ...found], overrides, platform) : graph;
  }

  private constructor(
    listed: readonly Class[],
    overrides: readonly Override[],
    private readonly platform: Platform,
  ) {
    for (const { type, qualifier, value } of overrides) {
      const name = `the override of ${labelOf(type, qualifier)}`;
      const bean = builtIn(type, () => value, { name, origin: 'override', qualifier });
      this.beans.push(bean);
      this.#replace(type, qualifier, bean);
    }
    const classes = [...new Map(listed.map((type) => [keyOf(type), type])).values()];
    const ordinary = classes.filter((type) => !declarationsOf(type).replaces);
    for (const type of classes) this.#addAlternative(type);
    const kept = ordinary.filter((type) => !lineageOf(type).some((k) => this.#replacedKeys.has(k)));
    for (const type of kept) if (!this.#supplierOf(type)) this.#catalog.add(this.#addClass(type));

    for (const bean of platform.builtIns(this.beans.filter(({ origin }) => origin !== 'class'))) {
      if (this.#catalog.exactly(bean.type, bean.qualifier).length > 0) continue;
      this.beans.push(bean);
      this.#catalog.addExactly(bean);
    }
    for (const disposer of this.#disposers) this.#attach(disposer);
    for (const bean of this.beans) this.#refuseTwins(bean);
    for (const type of kept) if (this.#supplierOf(type)) this.#resolve({ place: 'beans', type });
    this.#link(0, 0);
  }

  /** The bean that is already known by this type and qualifier, if there is exactly one. */
  find(type: BeanType, qualifier?: string): Bean | undefined {
    const candidates = this.#catalog.candidates(type, qualifier);
    return candidates.length === 1 ? candidates[0] : undefined;
  }

  /** For a look-up after the start. Only a supplier can still add a bean. */
  require(type: BeanType, qualifier: string | undefined, place: string): Bean {
    const known = this.#supplierOf(type) ? undefined : this.find(type, qualifier);
    if (known) return known;
    const [beans, listeners] = [this.beans.length, this.listeners.length];
    const bean = this.#resolve({ place, type, qualifier }, false);
    this.#link(beans, listeners);
    if (this.beans.length > beans) arrange(this.beans.slice(beans), this.#refuse);
    if (bean && this.problems.size === 0) return bean;

    const error = new ConfigurationError([...this.problems]);
    this.problems.clear();
    this.listeners.length = listeners;
    for (const added of this.beans.splice(beans)) this.#catalog.remove(added);
    throw error;
  }

  #replace(type: BeanType, qualifier: string | undefined, bean: Bean): void {
    if (qualifier === undefined) this.#replacedKeys.add(keyOf(type));
    for (const name of new Set([qualifier, qualifier ?? this.#defaultQualifier(type)])) {
      this.#replaced.add(bean, type, name);
      this.#catalog.add(bean, type, name);
    }
  }

  #addAlternative(alternative: Class): void {
    const { replaces } = declarationsOf(alternative);
    if (!replaces) return;
    const { type, qualifier } = replaces;
    if (!isBeanType(type)) {
      return this.#refuse(`@Alternative on ${alternative.name}: its type ${notAType(type)}`);
    }
    const [earlier] = this.#replaced.exactly(type, qualifier);
    if (earlier?.origin === 'override') return;
    const bean = this.#addClass(alternative);
    this.#catalog.addExactly(bean);
    this.#replace(type, qualifier, bean);
    if (earlier) this.#refuse(ambiguous('beans', type, qualifier, [earlier, bean]));
  }

  #addClass(type: Class, reading?: ClassReading): Bean {
    const { bean, products, disposers, listeners } =
      reading ?? readClass(type, this.platform, this.#refuse);
    this.beans.push(bean);
    this.listeners.push(...listeners);
    this.#disposers.push(...disposers);
    for (const product of products) {
      if (this.#replaced.exactly(product.type, product.qualifier).length > 0) continue;
      this.beans.push(product);
      this.#catalog.add(product);
    }
    return bean;
  }

  #attach(disposer: Disposer): void {
    const { name, type, qualifier, needs } = disposer;
    if (this.#replaced.exactly(type, qualifier).length > 0) return;
    const fail = (problem: string): void => this.#refuse(`@Disposes on ${name}: ${problem}`);
    const bean = [qualifier, qualifier ?? this.platform.defaultQualifier(type)]
      .flatMap((wanted) => this.#catalog.exactly(type, wanted))
      .find(({ origin }) => origin !== 'class');
    if (!bean) {
      const hint = qualifier ? didYouMean(qualifier, this.#catalog.qualifiersOf(type)) : '';
      return fail(
        `there is no producer of ${labelOf(type, qualifier)}.${hint} List a class with a ` +
          `@Produces of that type and qualifier, or use @PreDestroy.`,
      );
    }
    if (bean.disposer) return fail(`${bean.name} has a disposer already, ${bean.disposer.name}.`);
    const receiver = needs.find(({ isReceiver }) => isReceiver)?.bean;
    if (receiver && bean.scope !== 'dependent' && isNarrower(receiver.scope, bean.scope)) {
      return fail(`${bean.name} outlives the '${receiver.scope}' scope of ${receiver.name}.`);
    }
    bean.disposer = disposer;
    bean.members.push(...needs);
  }

  /** Two producers of one thing are a mistake even if only `get()` would ever meet it. */
  #refuseTwins({ type, qualifier, origin }: Bean): void {
    const twins = this.#catalog.exactly(type, qualifier);
    if (origin !== 'class' && twins.length > 1) {
      this.#refuse(ambiguous('beans', type, qualifier, twins));
    }
  }

  /** Both lists grow while they are read. */
  #link(nextBean: number, nextListener: number): void {
    for (;;) {
      const bean = this.beans[nextBean];
      const needs = bean ? [...bean.args, ...bean.members] : this.listeners[nextListener++]?.needs;
      if (!needs) return;
      if (bean) nextBean++;
      for (const need of needs) need.bean ??= this.#resolve(need);
    }
  }

  #resolve(need: Dependency, mayDiscover = true): Bean | undefined {
    const { place, type } = need;
    const isKnown = this.#catalog.exactly(type, need.qualifier).length > 0;
    const qualifier = need.qualifier ?? (isKnown ? undefined : this.#defaultQualifier(type));
    const candidates = this.#catalog.candidates(type, qualifier);
    if (candidates.length === 1) return candidates[0];
    if (candidates.length > 1) {
      return void this.#refuse(ambiguous(place, type, qualifier, candidates));
    }

    const qualifiers = this.#catalog.qualifiersOf(type);
    const supplier = this.#supplierOf(type);
    const isBare = qualifier === undefined && qualifiers.length === 0;
    if (isClass(type) && (supplier || (mayDiscover && isBare && !looksAbstract(type)))) {
      return this.#discover(type, qualifier, supplier);
    }
    const hint = this.platform.noDefaultHint(type);
    return void this.#refuse(`${place}: ${unsatisfied(type, qualifier, qualifiers, hint)}`);
  }

  #discover(type: Class, qualifier: string | undefined, supplier: Supplier | undefined): Bean {
    const recipe = supplier?.recipe(type, qualifier, this.#refuse);
    const reading = readClass(type, this.platform, this.#refuse, recipe && { qualifier, recipe });
    if (reading.products.length + reading.disposers.length > 0) {
      if (!supplier) this.#found.push(type);
      else
        this.#refuse(`${type.name} is made once per qualifier, so it cannot produce or dispose.`);
    }
    this.#catalog.addExactly(reading.bean);
    return this.#addClass(type, reading);
  }

  #supplierOf(type: BeanType): Supplier | undefined {
    return isClass(type) ? this.platform.suppliers.find((one) => one.claims(type)) : undefined;
  }

  #defaultQualifier(type: BeanType): string | undefined {
    const supplier = this.#supplierOf(type);
    if (!supplier) return this.platform.defaultQualifier(type);
    return declarationsOf(type as Class).unit ?? supplier.defaultQualifier(type as Class);
  }
}

function ambiguous(
  place: string,
  type: BeanType,
  qualifier: string | undefined,
  beans: readonly Bean[],
): string {
  return (
    `${place}: ${labelOf(type, qualifier)} is ambiguous between ` +
    `${quoted(beans.map(({ name }) => name))}. List only one, give them different qualifiers, ` +
    `or have one @Alternative(${type.name}) replace the rest.`
  );
}
