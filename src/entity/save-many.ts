/**
 * One save of very many entities. These are TypeORM's own steps in its own order, but none of them
 * takes time that grows with the square of the number, and no statement outgrows the database.
 */
import type { EntityManager, EntityMetadata, EntityTarget, InsertResult } from 'typeorm';
import type { ObjectLiteral, QueryRunner, SaveOptions } from 'typeorm';
import { Subject } from 'typeorm/persistence/Subject';
import { ManyToManySubjectBuilder } from 'typeorm/persistence/subject-builder/ManyToManySubjectBuilder';
import { OneToManySubjectBuilder } from 'typeorm/persistence/subject-builder/OneToManySubjectBuilder';
import { OneToOneInverseSideSubjectBuilder } from 'typeorm/persistence/subject-builder/OneToOneInverseSideSubjectBuilder';
import { SubjectDatabaseEntityLoader } from 'typeorm/persistence/SubjectDatabaseEntityLoader';
import { SubjectExecutor } from 'typeorm/persistence/SubjectExecutor';
import { chunks } from '../base/chunks';
import { dataSourceOf } from '../seam/lookup';
import { rowKey } from './row-key';
import { Cascades, Subjects } from './subjects';

/** As the options of a `save` inside a transaction, it asks for `saveMany`. */
export const MANY: SaveOptions = {};

const MAX_ROWS = 500;
/** Below the limits of both PostgreSQL and SQLite. */
const MAX_PARAMETERS = 30_000;

export function rowsPerStatement({ columns }: EntityMetadata, most = MAX_ROWS): number {
  return Math.min(most, Math.floor(MAX_PARAMETERS / columns.length));
}

export async function saveMany(
  runner: QueryRunner,
  target: EntityTarget<ObjectLiteral>,
  entities: readonly ObjectLiteral[],
): Promise<void> {
  const dataSource = dataSourceOf(runner.manager);
  const subjects = new Subjects();
  for (const entity of entities) {
    const metadata = dataSource.getMetadata(target).findInheritanceMetadata(entity);
    subjects.push(new Subject({ metadata, entity, canBeInserted: true, canBeUpdated: true }));
  }
  const cascades = new Cascades(dataSource, subjects);
  subjects.forEach((subject) => cascades.build(subject, 'save'));
  for (const chunk of chunks(subjects, MAX_ROWS))
    await new SubjectDatabaseEntityLoader(runner, chunk).load('save');
  new OneToManySubjectBuilder(subjects).build();
  new OneToOneInverseSideSubjectBuilder(subjects).build();
  new ManyToManySubjectBuilder(subjects).build();
  await new Executor(runner, subjects).execute();
}

class Executor extends SubjectExecutor {
  /** The subjects to insert, under the first of each kind. */
  declare private kinds: Map<Subject, Subject[]>;

  /** TypeORM sorts what the list's iterator gives, and then inserts. One of each kind is enough. */
  protected override recompute(): void {
    super.recompute();
    const kinds = new Map<object, Subject[]>();
    let last: { metadata: EntityMetadata; kind: object } | undefined;
    for (const subject of this.insertSubjects) {
      const { metadata } = subject;
      // The classes of one table may be inserted in turns, and their order decides their keys.
      if (last?.metadata !== metadata)
        last = { metadata, kind: metadata.discriminatorColumn ? subject : metadata };
      if (!kinds.get(last.kind)?.push(subject)) kinds.set(last.kind, [subject]);
    }
    this.kinds = new Map([...kinds.values()].map((all) => [all[0]!, all]));
    this.insertSubjects[Symbol.iterator] = () => [...this.kinds.keys()].values();
  }

  protected override executeInsertOperations(): Promise<void> {
    this.insertSubjects = this.insertSubjects.flatMap((first) => this.kinds.get(first) ?? []);
    return super.executeInsertOperations();
  }

  protected override groupBulkSubjects(
    subjects: Subject[],
    type: 'insert' | 'delete',
  ): [Record<string, Subject[]>, string[]] {
    const [groups, names] = super.groupBulkSubjects(subjects, type);
    if (type === 'insert') return [groups, names];
    const parts = names.flatMap((name) => chunks(groups[name]!, MAX_ROWS));
    return [Object.fromEntries(parts.entries()), Object.keys(parts)];
  }
}

/** Sends one of TypeORM's INSERTs as several. */
export async function insertInParts(
  manager: EntityManager,
  metadata: EntityMetadata,
  rows: ObjectLiteral[],
): Promise<InsertResult> {
  const toOwnTable = metadata.relationsWithJoinColumns.filter(
    ({ inverseEntityMetadata }) => inverseEntityMetadata.tablePath === metadata.tablePath,
  );
  // Rows that refer to each other in a circle must share a statement.
  const size = rowsPerStatement(metadata, toOwnTable.length > 0 ? Infinity : MAX_ROWS);
  const generated = new Map<object, ObjectLiteral>();
  const ordered = rows.length > size ? referredFirst(metadata, toOwnTable, rows) : rows;
  for (const part of chunks(ordered, size)) {
    const insert = manager.createQueryBuilder().insert().into(metadata.target).values(part);
    const { generatedMaps } = await insert.callListeners(false).execute();
    part.forEach((row, at) => generated.set(row, generatedMaps[at]!));
  }
  const identifiers = rows.map((row) => metadata.getEntityIdMap(row)!);
  return { identifiers, generatedMaps: rows.map((row) => generated.get(row)!), raw: undefined };
}

/** A foreign key is checked at the end of each statement. Only given keys can be referred to. */
function referredFirst(
  metadata: EntityMetadata,
  relations: EntityMetadata['relations'],
  rows: readonly ObjectLiteral[],
): ObjectLiteral[] {
  const lookUps = relations.map(({ joinColumns }) => {
    const keys = joinColumns.map(({ referencedColumn }) => referencedColumn!);
    const keyed = rows.filter((row) => keys.every((k) => (k.getEntityValue(row) ?? null) !== null));
    const byKey = new Map(keyed.map((row) => [rowKey(metadata, row, keys), row]));
    return (row: ObjectLiteral) => byKey.get(rowKey(metadata, row, joinColumns));
  });
  const [seen, ordered] = [new Set<object>(), new Set<ObjectLiteral>()];
  // Without recursion, since a chain may be as long as the list.
  for (let stack = rows.toReversed(), row; (row = stack.pop());) {
    if (seen.has(row)) ordered.add(row);
    else {
      seen.add(row);
      stack.push(row);
      for (const referredBy of lookUps) {
        const referred = referredBy(row);
        if (referred && !seen.has(referred)) stack.push(referred);
      }
    }
  }
  return [...ordered];
}
