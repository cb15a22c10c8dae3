/** Each way in which a unit differs from plain TypeORM, under its name in the docs. */
import { once } from 'node:events';
import {
  Column,
  Entity,
  ManyToOne,
  MigrationExecutor,
  PrimaryColumn,
  TableColumn,
  type DataSource,
} from 'typeorm';
import type { Kind, TestDatabase } from '../support/databases';
import { eventually, gate, nextTurn, sleep } from '../support/timing';
import { ENTITY_DIFFERENCES, VERSIONED } from './entity-differences';

@Entity('note')
class Note {
  @PrimaryColumn('varchar') id!: string;
  @Column('int', { default: 0 }) count!: number;
}

@Entity('remark')
class Remark {
  @PrimaryColumn('int') id!: number;
  @ManyToOne(() => Note, { onDelete: 'CASCADE' }) note!: Note;
}

export const ENTITIES = [Note, Remark, ...VERSIONED];

export interface Difference {
  kind?: Kind;
  options?: object;
  run(source: DataSource, database: TestDatabase): Promise<unknown>;
  /** What the caller is told, followed by the ids of the notes that are stored. */
  plain: unknown[];
  unit: unknown[];
}

const add = (through, id) =>
  through.query(`INSERT INTO note (id) VALUES ('${id}')`).then(() => 'ok');
const fail = () => Promise.reject(new RangeError('given up'));
const ignore = () => 'ok';
/** An answer that has not come by then never will. */
const unlessStuck = (work) => Promise.race([work, sleep(1000, 'stuck', { ref: false })]);

export const DIFFERENCES: Record<string, Difference> = {
  'A failed statement is caught': {
    run: (source) => source.transaction((m) => add(m, 'x').then(() => add(m, 'x').catch(ignore))),
    plain: ['ok'],
    unit: ['TransactionRolledBackError'],
  },
  'A save that fails half-way is caught': {
    run(source) {
      source.subscribers.push({ afterInsert: fail });
      return source.transaction((m) => m.save(Note, { id: 'half' }).catch(ignore));
    },
    plain: ['ok', 'half'],
    unit: ['TransactionRolledBackError'],
  },
  'Another manager is used': {
    run: (source) =>
      source.transaction(() =>
        add(source, 'x')
          .then(() => source.transaction((m) => add(m, 'y')))
          .then(fail),
      ),
    plain: ['RangeError', 'x', 'y'],
    unit: ['RangeError'],
  },
  'Work is not awaited': {
    run: (source) =>
      source.transaction(async (m) => {
        await add(m, 'x');
        m.query('SELECT 1 / 0').catch(ignore);
        await nextTurn();
        return 'ok';
      }),
    plain: ['ok'],
    unit: ['TransactionRolledBackError'],
  },
  'Work comes after a rollback': {
    async run(source) {
      const over = gate();
      let late;
      await source
        .transaction(() => ((late = over.then(() => add(source, 'x'))), fail()))
        .catch(ignore);
      over.open();
      return late;
    },
    plain: ['ok', 'x'],
    unit: ['TransactionEndedError'],
  },
  'COMMIT is sent as SQL': {
    run: (source) =>
      source.transaction((m) =>
        m
          .query('COMMIT')
          .then(() => add(m, 'x'))
          .then(fail),
      ),
    plain: ['RangeError', 'x'],
    unit: ['TransactionStateError'],
  },
  'The runner of transaction() commits': {
    run: (source) =>
      source.transaction(async (m) => {
        await add(m, 'x');
        await m.queryRunner!.commitTransaction();
        await m.queryRunner!.startTransaction();
        return 'ok';
      }),
    plain: ['ok', 'x'],
    unit: ['TransactionNotStartedError'],
  },
  'The runner of transaction() rolls back': {
    run: (source) =>
      source.transaction((m) => m.queryRunner!.rollbackTransaction().then(() => add(m, 'x'))),
    plain: ['TransactionNotStartedError', 'x'],
    unit: ['TransactionRolledBackError'],
  },
  'BEGIN is sent without a runner': {
    run: (source) => source.query('BEGIN').then(() => add(source, 'lost')),
    plain: ['ok'],
    unit: ['TransactionStateError'],
  },
  'A runner is released in mid-transaction': {
    async run(source) {
      const runner = source.createQueryRunner();
      await runner.startTransaction();
      await runner.release();
      return add(source, 'x');
    },
    plain: ['ok'],
    unit: ['ok', 'x'],
  },
  'A commit subscriber throws': {
    run(source) {
      source.subscribers.push({ afterTransactionCommit: fail });
      return source.transaction((m) => add(m, 'x'));
    },
    plain: ['RangeError', 'x'],
    unit: ['ok', 'x'],
  },
  'A start subscriber writes': {
    run(source) {
      source.subscribers.push({ beforeTransactionStart: ({ manager }) => add(manager, 'x') });
      return source.transaction(fail);
    },
    plain: ['RangeError', 'x'],
    unit: ['RangeError'],
  },
  'The pool is exhausted': {
    options: { poolSize: 1 },
    async run(source) {
      const runner = source.createQueryRunner();
      await runner.connect();
      const waiting = source.query('SELECT 1');
      return unlessStuck(waiting).finally(() => runner.release().then(() => waiting.catch(ignore)));
    },
    plain: ['stuck'],
    unit: ['WaitTimeoutError'],
  },
  'A runner sets something': {
    async run(source) {
      const runner = source.createQueryRunner();
      await runner.query('SET search_path = elsewhere').finally(() => runner.release());
      return add(source, 'x');
    },
    plain: ['QueryFailedError'],
    unit: ['ok', 'x'],
  },
  'A write loses its answer': {
    async run(source, database) {
      const { master } = source.driver as any;
      const taken = once(master, 'acquire');
      const write = source
        .query(`INSERT INTO note (id) SELECT 'x' FROM pg_sleep(0.5)`)
        .catch((error) => error.name);
      const [client] = await taken;
      const sees = (sql) =>
        eventually(async () => expect(await database.query(sql)).toHaveLength(1));
      await sees(
        `SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'`,
      );
      client.connection.stream.destroy();
      await sees('SELECT FROM note');
      return write;
    },
    plain: ['QueryFailedError', 'x'],
    unit: ['OutcomeUnknownError', 'x'],
  },
  'SQLite is used beside an open transaction': {
    kind: 'sqlite',
    async run(source) {
      const runner = source.createQueryRunner();
      await runner.startTransaction();
      const beside = add(source, 'x');
      await sleep(10);
      await runner.rollbackTransaction();
      return beside;
    },
    plain: ['ok'],
    unit: ['ok', 'x'],
  },
  'SQLite migrates inside a transaction': {
    kind: 'sqlite',
    options: {
      migrations: [
        class Widen1700000000000 {
          up = (runner) =>
            runner.addColumn(
              'note',
              new TableColumn({ name: 'more', type: 'int', isNullable: true }),
            );
        },
      ],
    },
    async run(source) {
      await add(source, 'x');
      await source.manager.insert(Remark, { id: 1, note: { id: 'x' } });
      await source.transaction((m) =>
        new MigrationExecutor(source, m.queryRunner).executePendingMigrations(),
      );
      return `${await source.manager.count(Remark)} remarks`;
    },
    plain: ['0 remarks', 'x'],
    unit: ['TransactionStateError', 'x'],
  },
  'SQLite rebuilds a table in a revert, or without a transaction': {
    kind: 'sqlite',
    options: {
      migrations: [
        class Rebuild1700000000000 {
          async up() {}
          async down(runner) {
            await runner.query('ALTER TABLE "note" RENAME TO "temporary_note"');
            await runner.query('CREATE TABLE "note" (id varchar PRIMARY KEY)');
            await runner.query('INSERT INTO note SELECT id FROM temporary_note');
            await runner.query('DROP TABLE temporary_note');
          }
        },
      ],
    },
    async run(source) {
      await add(source, 'x');
      await source.manager.insert(Remark, { id: 1, note: { id: 'x' } });
      await source.runMigrations();
      await source.undoLastMigration();
      const [{ table }] = await source.query('PRAGMA foreign_key_list(remark)');
      return `${await source.manager.count(Remark)} on ${table}`;
    },
    plain: ['0 on temporary_note', 'x'],
    unit: ['1 on note', 'x'],
  },
  ...ENTITY_DIFFERENCES,
};
