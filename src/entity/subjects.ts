/**
 * TypeORM keeps a "subject" for each row of a save, and searches the whole list for each related
 * object. These give the same answers from indexes.
 */
import type { DataSource, ObjectLiteral } from 'typeorm';
import type { Subject } from 'typeorm/persistence/Subject';
import { CascadesSubjectBuilder } from 'typeorm/persistence/subject-builder/CascadesSubjectBuilder';
import { relatedTo } from './relations';
import { rowKey } from './row-key';

/** While TypeORM visits one subject, it looks only for those of that entity's related objects. */
export class Subjects extends Array<Subject> {
  static override get [Symbol.species](): ArrayConstructor {
    return Array;
  }
  readonly #byObject = new Map<object, Subject>();
  readonly #byKey = new Map<string, Subject[]>();
  #visited: { subject: Subject; related?: Subject[]; next: number } | undefined;

  override push(...subjects: Subject[]): number {
    for (const subject of subjects) {
      const { metadata, entity, identifier } = subject;
      if (!entity || this.#byObject.has(entity)) continue;
      this.#byObject.set(entity, subject);
      if (!identifier) continue;
      const key = rowKey(metadata, identifier);
      if (!this.#byKey.get(key)?.push(subject)) this.#byKey.set(key, [subject]);
    }
    return super.push(...subjects);
  }

  override forEach(visit: (subject: Subject, at: number, all: Subject[]) => void): void {
    super.forEach((subject, at, all) => {
      this.#visited = { subject, next: 0 };
      visit(subject, at, all);
    });
    this.#visited = undefined;
  }

  override find(
    matches: (subject: Subject, at: number, all: Subject[]) => unknown,
  ): Subject | undefined {
    const visited = this.#visited;
    if (!visited) return super.find(matches);
    const { metadata, entity = {} } = visited.subject;
    const related = (visited.related ??= metadata.relations
      .flatMap((relation) => relatedTo(entity, relation))
      .flatMap((object) => this.#byObject.get(object) ?? []));
    // It asks in the order of a collection, so the next answer follows the last.
    for (let tried = 0; tried < related.length; tried++) {
      const at = visited.next++ % related.length;
      if (matches(related[at]!, at, related)) return related[at];
    }
    return undefined;
  }

  ofObject(entity: object): Subject | undefined {
    return this.#byObject.get(entity);
  }

  withKey(key: string): Subject[] {
    return this.#byKey.get(key) ?? [];
  }
}

export class Cascades extends CascadesSubjectBuilder {
  constructor(
    private readonly dataSource: DataSource,
    private readonly subjects: Subjects,
  ) {
    super(subjects);
  }

  protected override findByPersistEntityLike(
    target: Subject['metadata']['target'],
    entity: ObjectLiteral,
  ): Subject | undefined {
    const allSubjects = this.subjects.withKey(rowKey(this.dataSource.getMetadata(target), entity));
    const found = super.findByPersistEntityLike.call({ allSubjects }, target, entity);
    return found ?? this.subjects.ofObject(entity);
  }
}
