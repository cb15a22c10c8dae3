/** Generated programs that use nothing but TypeORM, and what can be seen of one as it runs. */
import fc from 'fast-check';
import {
  Column,
  DataSource,
  Entity,
  EntityManager,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  Tree,
  TreeChildren,
  TreeParent,
  VersionColumn,
} from 'typeorm';
import { IS_TYPEORM_0_3 } from '../support/differences';

@Entity('box')
class Box {
  @PrimaryColumn('int') id!: number;
  @Column('varchar', { default: 'new' }) label!: string;
  @VersionColumn({ type: 'int' }) version!: number;
  @OneToMany(() => Item, (item) => item.box, { cascade: true }) items!: Item[];
}

@Entity('item')
class Item {
  @PrimaryColumn('int') id!: number;
  // Where a save can take links away, a unit raises the box's version for them.
  @ManyToOne(() => Box, (box) => box.items, { onDelete: 'CASCADE', orphanedRowAction: 'disable' })
  box!: Box;
}

@Entity('folder')
@Tree('materialized-path')
class Folder {
  @PrimaryColumn('int') id!: number;
  @VersionColumn({ type: 'int' }) version!: number;
  @TreeParent({ onDelete: 'CASCADE' }) parent!: Folder;
  @TreeChildren() children!: Folder[];
}

export const ENTITIES = [Box, Item, Folder];
export const TABLES = ['item', 'box', 'folder'];

const LEAVES = [
  'save',
  'cascade',
  'edit',
  'unchanged',
  'remove',
  'insert',
  'update',
  'builder',
  'find',
  'folder',
  'sqlSavepoint',
];
const BLOCKS = ['transaction', 'serializable', 'runner', 'runnerOnly'];

export interface Step {
  kind: string;
  id: number;
  /** How a block ends. */
  end?: 'commit' | 'throw' | 'fail';
  steps?: Step[];
}

const id = fc.integer({ min: 1, max: 4 });
const leaf = fc.record({ kind: fc.constantFrom(...LEAVES), id });
const steps = (depth: number): fc.Arbitrary<Step[]> => {
  const block = () =>
    fc.record({
      kind: fc.constantFrom(...BLOCKS),
      id,
      end: fc.constantFrom('commit', 'commit', 'throw', 'fail'),
      steps: steps(depth - 1),
    });
  return fc.array(depth > 0 ? fc.oneof(leaf, block()) : leaf, { maxLength: 4 });
};
export const programs = steps(3);

const ENTITY_EVENTS = ['Insert', 'Update', 'Remove'];
const TRANSACTION_EVENTS = ['TransactionStart', 'TransactionCommit', 'TransactionRollback'];
// On SQLite, TypeORM 0.3.20 lets out the driver's own error for a statement that does not compile.
const FAILING = IS_TYPEORM_0_3 ? 'SELECT abs(-9223372036854775807 - 1)' : 'SELECT * FROM missing';

export const SUBSCRIBERS = {
  'no subscriber': [],
  'entity subscribers': ENTITY_EVENTS,
  'transaction subscribers': [...ENTITY_EVENTS, ...TRANSACTION_EVENTS],
  'query subscribers': [...ENTITY_EVENTS, ...TRANSACTION_EVENTS, 'Query'],
};

/** Runs a program, and gives all that it could observe, in order. */
export async function observe(source: DataSource, events: string[], program: Step[]) {
  const log: unknown[] = [];
  const note = (...entry: unknown[]) => void log.push(JSON.stringify(entry));
  source.subscribers.splice(0, Infinity, ...(events.length > 0 ? [subscriber(events, note)] : []));
  await new Run(source, note).steps(program, source.manager, false);
  source.subscribers.length = 0;
  for (const table of TABLES) note(table, await source.query(`SELECT * FROM ${table} ORDER BY id`));
  return log;
}

function subscriber(events: string[], note) {
  const hearsTransactions = events.includes('TransactionStart');
  const runners = new Map();
  const hear = (name: string) => async (event) => {
    const { queryRunner: runner } = event;
    if (name.endsWith('Query')) {
      // What is not control shows our version check.
      const isControl = /^(START|BEGIN|SET TRANS|PRAGMA|COMMIT|ROLLBACK|SAVEPOINT|RELEASE)/.test(
        event.query,
      );
      const shown = isControl ? [event.query, event.parameters] : [event.query.split(' ')[0]];
      // After a failed statement we refuse later ones on every database, as PostgreSQL does.
      const success = event.query.includes('from the rollback') || event.success;
      if (!VERSION_LOCK.test(event.query)) note(name, ...shown, success);
      return;
    }
    if (name === 'afterTransactionStart') runner.data.ids ??= [];
    if (name === 'beforeInsert') runner.data.ids?.push(event.entity.id);
    // SQLite has one runner for everything, so what is on it says nothing there.
    const isOwn = hearsTransactions && event.connection.options.type !== 'better-sqlite3';
    if (isOwn && !runners.has(runner)) runners.set(runner, runners.size);
    const own = isOwn ? [runners.get(runner), runner.data.ids] : [];
    note(name, event.metadata?.name, event.entity?.id, runner.isTransactionActive, ...own);
    if (name === 'beforeTransactionRollback') {
      await runner.query(`UPDATE box SET label = 'from the rollback'`).catch(() => {});
    }
  };
  const names = events.flatMap((event) => [`before${event}`, `after${event}`]);
  return Object.fromEntries(names.map((name) => [name, hear(name)]));
}

/** Before a removal, we read the row's version under a lock. */
const VERSION_LOCK = /^SELECT .e.\..id. AS .e_id., .e.\..version./;

class Run {
  constructor(
    private readonly source: DataSource,
    private readonly note: (...entry: unknown[]) => void,
  ) {}

  /** A failed statement is not caught inside its transaction: that is on the list of differences. */
  async steps(steps: Step[], manager: EntityManager, isInside: boolean) {
    for (const step of steps) {
      try {
        this.note(step.kind, await this[step.kind](manager, step, isInside));
      } catch (error) {
        this.note(step.kind, error.name, error.message);
        const hasSavepoint = step.steps && step.kind !== 'runnerOnly';
        if (isInside && !hasSavepoint) throw error;
      }
    }
  }

  async block({ steps, end }: Step, manager: EntityManager) {
    await this.steps(steps!, manager, true);
    if (end === 'throw') throw new Error('given up');
    if (end === 'fail') await manager.query(FAILING);
    return manager.queryRunner!.isTransactionActive;
  }

  transaction(manager, step) {
    return manager.transaction((inner) => this.block(step, inner));
  }

  serializable(manager, step, isInside) {
    if (isInside) return this.transaction(manager, step);
    return manager.transaction('SERIALIZABLE', (inner) => this.block(step, inner));
  }

  async runner(manager, step) {
    const runner = manager.queryRunner ?? this.source.createQueryRunner();
    await runner.startTransaction();
    try {
      await this.block(step, runner.manager);
      await runner.commitTransaction();
    } catch (error) {
      await runner.rollbackTransaction();
      throw error;
    } finally {
      this.note('active', runner.isTransactionActive);
      if (!manager.queryRunner) await runner.release();
    }
  }

  async runnerOnly(manager, step, isInside) {
    const runner = manager.queryRunner ?? this.source.createQueryRunner();
    try {
      await this.steps(step.steps, runner.manager, isInside);
    } finally {
      if (!manager.queryRunner) await runner.release();
    }
  }

  async sqlSavepoint(manager, { id }, isInside) {
    if (!isInside) return;
    await manager.query('SAVEPOINT mine');
    try {
      await (id % 2 ? this.insert(manager, { id }) : manager.save(Item, { id, box: { id: 99 } }));
    } catch {
      await manager.query('ROLLBACK TO SAVEPOINT mine');
    }
  }

  save(manager, { id }) {
    return manager.save(Box, { id, label: 'saved' });
  }

  cascade(manager, { id }) {
    return manager.save(manager.create(Box, { id, items: [{ id }, { id: id + 1 }] }));
  }

  async edit(manager, { id }) {
    const box = await manager.findOneBy(Box, { id });
    return box && manager.save(Object.assign(box, { label: `${box.label}!` }));
  }

  async unchanged(manager, { id }) {
    const box = await manager.findOneBy(Box, { id });
    return box && manager.save(box);
  }

  async remove(manager, { id }) {
    const box = await manager.findOneBy(Box, { id });
    return box && manager.remove(box);
  }

  async insert(manager, { id }) {
    return (await manager.insert(Box, { id })).identifiers;
  }

  async update(manager, { id }) {
    return (await manager.update(Box, id, { label: 'updated' })).affected;
  }

  async builder(manager, { id }) {
    await manager.createQueryBuilder().insert().into(Item).values({ id }).execute();
  }

  find(manager) {
    return manager.find(Box, {
      relations: { items: true },
      order: { id: 'ASC', items: { id: 'ASC' } },
    });
  }

  async folder(manager, { id }) {
    if (await manager.existsBy(Folder, { id })) return;
    const parent = (await manager.findOneBy(Folder, { id: id - 1 })) ?? undefined;
    const folder = await manager.save(manager.create(Folder, { id, parent }));
    // TypeORM leaves a new node behind its row's version, which a unit does not.
    return { id: folder.id };
  }
}
