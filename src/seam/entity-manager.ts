import { InstanceChecker, type EntityManager, type QueryRunner, type SaveOptions } from 'typeorm';
import { andThen, toPromise } from '../base/maybe-promise';
import { defineMethods } from '../base/override';
import { Turns } from '../base/turns';
import { plainStatement } from '../dialect/statement';
import { runInFrame, type Frame } from '../transaction/context';
import type { IsolationLevel } from '../transaction/options';
import { runWrite } from '../transaction/write';
import { WriteProgress } from '../transaction/write-progress';
import type { Unit } from '../unit/unit';
import { dataSourceOf, frameOf, routeOf } from './lookup';
import { hearsTransactions } from './transaction-events';

type Method = (this: EntityManager, ...args: unknown[]) => Promise<unknown>;
type Work = (manager: EntityManager) => Promise<unknown>;

/** These take several statements, so outside a transaction they get one. */
const PERSISTS = ['save', 'remove', 'softRemove', 'recover'];
const WRITES = 'query insert update upsert delete softDelete restore increment decrement'.split(
  ' ',
);

/** TypeORM's `transaction()` takes the work, with or without an isolation level before it. */
export function transactionArguments(args: unknown[]): {
  work: Work | undefined;
  isolation: IsolationLevel | undefined;
} {
  return {
    work: args.find((arg) => typeof arg === 'function') as Work | undefined,
    isolation: args.find((arg) => typeof arg === 'string') as IsolationLevel | undefined,
  };
}

/** The class of a unit's managers: TypeORM's, with writes that a commit can wait for. */
export function managerClass(unit: Unit, Base: typeof EntityManager): typeof EntityManager {
  const native = Base.prototype as unknown as Record<string, Method>;
  const methods: Record<string, Method> = {};

  for (const name of [...PERSISTS, ...WRITES]) {
    const label = `${name}() on unit '${unit.name}'`;
    const isPersist = PERSISTS.includes(name);
    methods[name] = function (...args) {
      const frame = frameOf(this);
      const route = routeOf(this.queryRunner);
      const write = (): Promise<unknown> => native[name]!.apply(this, args);
      // The commit that this asks for must not wait for it.
      if (name === 'query' && route?.own.frame && isControl(unit, args[0])) return write();
      const needsOwn =
        isPersist &&
        optionsIn(args)?.transaction !== false &&
        !route?.connection.isInRawTransaction;
      if (!frame.level && !needsOwn) return write();
      if (!isPersist || !hearsTransactions(unit.dataSource)) return runWrite(label, write, frame);

      const persist = (runner: QueryRunner): Promise<unknown> =>
        native[name]!.apply(this.queryRunner ? this : runner.manager, args);
      if (!frame.level) return onRunner(this, (runner) => inTypeormsOrder(runner, frame, persist));
      const afterStart = async (runner: QueryRunner): Promise<unknown> => {
        await routeOf(runner)?.announceStart();
        return persist(runner);
      };
      return runWrite(label, () => onRunner(this, afterStart), frame);
    };
  }

  methods.transaction = async function (...args) {
    const { work, isolation } = transactionArguments(args);
    const isForeign = this.queryRunner && !routeOf(this.queryRunner);
    if (!work || isForeign || this.queryRunner?.isReleased)
      return native.transaction!.apply(this, args);
    const name = `transaction() on unit '${unit.name}'`;
    return onRunner(this, (runner) => {
      const route = routeOf(runner)!;
      return route.own.call({ isolation, name }, () => {
        if (!this.queryRunner) route.fallBackOnCurrent();
        return toPromise(() => andThen(route.announceStart(), () => work(runner.manager)));
      });
    });
  };

  class UnitEntityManager extends Base {}
  defineMethods(UnitEntityManager.prototype, methods);
  return UnitEntityManager;
}

/** Runs `work` with the manager's runner, or with one made for it. */
async function onRunner<T>(
  manager: EntityManager,
  work: (runner: QueryRunner) => Promise<T>,
): Promise<T> {
  const runner = manager.queryRunner ?? dataSourceOf(manager).createQueryRunner();
  try {
    return await work(runner);
  } finally {
    if (!manager.queryRunner) await runner.release();
  }
}

/** Two saves that begin at once on one runner would take each other's transaction for their own. */
const saves = new WeakMap<QueryRunner, WeakMap<object, Turns>>();

/** The save whose after-hook is running still has its turn, so the hook's saves queue apart. */
function turnsOf(runner: QueryRunner, { suspended }: Frame): Turns {
  const queues = saves.get(runner) ?? new WeakMap<object, Turns>();
  const key = suspended.fromUnfinished();
  if (!queues.has(key)) saves.set(runner, queues.set(key, new Turns()));
  return queues.get(key)!;
}

/**
 * Lets TypeORM begin the transaction of a save itself, as subscribers expect: after it has read the
 * rows, and only if there is something to write. All that the save calls from then on joins it.
 */
function inTypeormsOrder(
  runner: QueryRunner,
  caller: Frame,
  persist: (runner: QueryRunner) => Promise<unknown>,
): Promise<unknown> {
  const route = routeOf(runner);
  let level: Frame['level'];
  let isOver = false;
  const frame: Frame = {
    ...caller,
    write: new WriteProgress(),
    get level() {
      return isOver ? level : (level = route?.own.frame?.level ?? level);
    },
  };
  const run = (): Promise<unknown> =>
    runInFrame(frame, () => persist(runner)).finally(() => (isOver = true));
  return caller.write ? run() : toPromise(() => turnsOf(runner, caller).run(run));
}

function isControl({ dialect }: Unit, sql: unknown): boolean {
  return typeof sql === 'string' && plainStatement(sql, dialect.querySql.syntax).kind === 'control';
}

function optionsIn(args: unknown[]): SaveOptions | undefined {
  const [first, second, third] = args as (SaveOptions | undefined)[];
  const hasTarget = typeof first !== 'object' || InstanceChecker.isEntitySchema(first);
  return hasTarget ? third : second;
}
