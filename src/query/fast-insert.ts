/**
 * Saves a new entity, and the new entities that its collections cascade to. With no key among them,
 * TypeORM has no row to read and no link to compare, so only the statements and the events are left.
 */
import type { EntityManager, EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import { Subject } from 'typeorm/persistence/Subject';
import { SubjectExecutor } from 'typeorm/persistence/SubjectExecutor';
import { BroadcasterResult } from 'typeorm/subscriber/BroadcasterResult';
import { andThen, ignore, inTurn, type MaybePromise } from '../base/maybe-promise';
import { isObject } from '../base/objects';
import { rememberFamily } from '../entity/children';
import { Journal } from '../entity/journal';
import type { Relation } from '../entity/relations';
import { EntityRules } from '../entity/rules';
import { Save } from '../entity/save';
import { watchedRunner } from '../entity/save-watch';
import { frameOf } from '../seam/lookup';
import { savesAsShipped } from './as-shipped';
import { keepVariant } from './compiled';
import { Inserter, type NewRow } from './inserter';
import { relatedTable } from './proof';
import type { Table } from './table';

/** Each number of rows has a statement of its own, and large ones seldom come twice. */
const MAX_ROWS = 100;
const INSERT_EVENTS = ['beforeInsert', 'afterInsert'];

/** The rows in the order in which TypeORM finds them. */
type Rows = Map<object, NewRow>;

export class FastInsert {
  readonly #inserters = new Map<EntityMetadata, Inserter | undefined>();
  readonly #orders = new Map<string, Inserter[]>();

  constructor(private readonly table: Table) {}

  /** Gives false, having stored nothing and told nobody, where TypeORM has to do it. */
  save(manager: EntityManager, entity: ObjectLiteral): MaybePromise<boolean> {
    const { unit } = this.table;
    const found: Rows = new Map();
    if (!this.#find(found, this.table, entity) || !savesAsShipped(unit.dataSource, manager))
      return false;
    const rows = [...found.values()];
    const order = this.#orderOf(rows);
    const comesLater = ({ inserter, parent }: NewRow): boolean =>
      order.indexOf(inserter) > (parent ? order.indexOf(parent.inserter) : -1);
    const hearsReload = ({ table, reloaded }: Inserter): boolean =>
      !!reloaded?.length && table.hasSubscriber(['afterLoad']);
    if (!rows.every(comesLater) || order.some(hearsReload)) return false;
    if (order.some(isHeard)) return this.#saveHeard(manager, rows, order);
    if (!read(rows)) return false;

    const journal = new Journal(unit, frameOf(manager));
    return andThen(insert(manager, rows, order), () => {
      for (const row of rows) {
        const { metadata } = row.inserter.table;
        journal.record(metadata, row.entity, () => row.inserter.complete(row));
        rememberFamily(metadata, row.entity);
      }
      return true;
    });
  }

  /** The unit's broadcaster applies the rules, and a `Save` keeps the journal. */
  async #saveHeard(manager: EntityManager, rows: NewRow[], order: Inserter[]): Promise<boolean> {
    const { unit, metadata } = this.table;
    const runner = manager.queryRunner ?? unit.dataSource.createQueryRunner();
    const call = { target: metadata.target, entities: [rows[0]!.entity], hasListeners: true };
    const save = new Save(unit, runner.manager, 'save', call);
    const { broadcaster } = runner;
    try {
      const [before, after] = [new BroadcasterResult(), new BroadcasterResult()];
      for (const row of rows) row.related = relatedOf(row);
      save.announcing(before);
      for (const { inserter, entity } of rows)
        broadcaster.broadcastBeforeInsertEvent(before, inserter.table.metadata, entity);
      await before.wait();
      if (!read(rows)) return await handOver(watchedRunner(runner, save), rows).then(() => true);
      await save.beforeStatement();
      await insert(runner.manager, rows, order);
      for (const row of rows) row.inserter.complete(row);
      save.announcing(after);
      for (const { inserter, entity } of order.flatMap((each) => rowsOf(each, rows))) {
        const { metadata } = inserter.table;
        const id = metadata.getEntityIdMap(entity);
        broadcaster.broadcastAfterInsertEvent(after, metadata, entity, id);
      }
      await after.wait();
      return true;
    } finally {
      save.finish();
      if (!manager.queryRunner) await runner.release();
    }
  }

  #find(rows: Rows, table: Table, entity: unknown, parent?: NewRow, toParent?: Relation): boolean {
    const { metadata } = table;
    if (!this.#inserters.has(metadata)) this.#inserters.set(metadata, Inserter.of(table));
    const inserter = this.#inserters.get(metadata);
    if (!inserter || !isObject(entity) || rows.has(entity) || rows.size === MAX_ROWS) return false;
    if (!Object.isExtensible(entity)) return false;
    if (metadata.primaryColumns.every((key) => (key.getEntityValue(entity) ?? null) !== null))
      return false;
    const row: NewRow = { inserter, entity, parent, toParent, values: [], filled: [] };
    rows.set(entity, row);
    return metadata.relations.every((relation) => {
      const value: unknown = relation.getEntityValue(entity);
      if (value === undefined || value === null) return true;
      const isCascaded = relation.isCascadeInsert || relation.isCascadeUpdate;
      if (relation.isWithJoinColumn) return !isCascaded || value === parent?.entity;
      if (!Array.isArray(value) || relation.isOneToOne) return false;
      const mayFollow = relation.isOneToMany && relation.isCascadeInsert;
      const other = relatedTable(table, relation);
      return value.every(
        (child) => mayFollow && this.#find(rows, other, child, row, relation.inverseRelation),
      );
    });
  }

  /** The tables in the order in which TypeORM writes them. None if it finds no order. */
  #orderOf(rows: readonly NewRow[]): Inserter[] {
    const inserters = [...new Set(rows.map(({ inserter }) => inserter))];
    const key = inserters.map(({ table }) => table.metadata.tablePath).join();
    const known = this.#orders.get(key);
    if (known) return known;
    const subjects = inserters.map(({ table: { metadata } }) => new Subject({ metadata }));
    const sorted = Sorter.sort(subjects);
    const order = sorted.map((subject) => inserters[subjects.indexOf(subject)]!);
    return keepVariant(this.#orders, key, order);
  }
}

function isHeard({ table }: Inserter): boolean {
  const { unit, metadata } = table;
  return (
    metadata.beforeInsertListeners.length + metadata.afterInsertListeners.length > 0 ||
    EntityRules.of(unit, metadata).needsPreparing ||
    table.hasSubscriber(INSERT_EVENTS)
  );
}

function relatedOf({ inserter, entity }: NewRow): Map<Relation, unknown> {
  const all = inserter.table.metadata.relationsWithJoinColumns;
  return new Map(all.map((relation) => [relation, relation.getEntityValue(entity)]));
}

function read(rows: readonly NewRow[]): boolean {
  try {
    return rows.every((row) => row.inserter.read(row));
  } catch {
    // A transformer or a getter has thrown. TypeORM will meet that in its own order.
    return false;
  }
}

function rowsOf(inserter: Inserter, rows: readonly NewRow[]): NewRow[] {
  return rows.filter((row) => row.inserter === inserter);
}

function insert(manager: EntityManager, rows: NewRow[], order: Inserter[]): MaybePromise<void> {
  return inTurn(order, (inserter) => inserter.insert(manager, rowsOf(inserter, rows)));
}

/** Lets TypeORM go on from where the listeners have run, with values that only it can insert. */
function handOver(runner: QueryRunner, rows: readonly NewRow[]): Promise<void> {
  const subjects = new Map<NewRow | undefined, Subject>();
  for (const row of rows) {
    const { inserter, entity, parent, toParent: relation } = row;
    const { metadata } = inserter.table;
    const changeMaps = [...row.related!]
      .filter(([other, value]) => other !== relation && value !== undefined)
      .map(([other, value]) => ({ relation: other, value }));
    if (relation) changeMaps.push({ relation, value: subjects.get(parent) });
    subjects.set(row, new Subject({ metadata, entity, canBeInserted: true, changeMaps }));
  }
  return new AnnouncedExecutor(runner, [...subjects.values()]).execute();
}

class AnnouncedExecutor extends SubjectExecutor {
  protected override broadcastBeforeEventsForAll(): BroadcasterResult {
    return new BroadcasterResult();
  }
}

/** TypeORM's sorter has another name in each version, so its executor is run until it has sorted. */
class Sorter extends SubjectExecutor {
  #sorted: Subject[] = [];

  static sort(subjects: Subject[]): Subject[] {
    const sorter = new Sorter(undefined!, [], { listeners: false });
    sorter.insertSubjects = subjects;
    sorter.execute().catch(ignore);
    return sorter.#sorted;
  }

  protected override executeInsertOperations(): Promise<void> {
    this.#sorted = this.insertSubjects;
    return Promise.reject(new Error('Sorted.'));
  }
}
