import { InstanceChecker, type EntityManager, type QueryRunner, type SaveOptions } from 'typeorm';
import { defineMethods } from '../base/override';
import { currentFrame, runInFrame } from '../transaction/context';
import { runInTransaction } from '../transaction/current';
import type { IsolationLevel } from '../transaction/options';
import { runWrite } from '../transaction/write';
import type { Unit } from '../unit/unit';
import { dataSourceOf, frameOf, routeOf } from './lookup';
import { begunBy, hearsTransactions } from './transaction-events';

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
      const write = (): Promise<unknown> => native[name]!.apply(this, args);
      const needsOwn =
        isPersist && optionsIn(args)?.transaction !== false && !isInRawTransaction(this);
      if (needsOwn && !frame.level && hearsTransactions(unit.dataSource)) {
        return onRunner(this, optionsIn(args)?.data, (runner) => {
          const heard = (): Promise<unknown> => {
            claimIfNew(runner);
            return native[name]!.apply(this.queryRunner ? this : runner.manager, args);
          };
          return runWrite(label, heard, frame);
        });
      }
      return frame.level || needsOwn ? runWrite(label, write, frame) : write();
    };
  }

  methods.transaction = async function (...args) {
    const { work, isolation } = transactionArguments(args);
    if (!work) return native.transaction!.apply(this, args);
    const name = `transaction() on unit '${unit.name}'`;
    return onRunner(this, undefined, (runner) => {
      const body = (): Promise<unknown> => {
        if (!this.queryRunner) routeOf(runner)?.fallBackOnCurrent();
        claimIfNew(runner);
        return work(runner.manager);
      };
      return runInFrame(frameOf(this), () =>
        runInTransaction(body, { propagation: 'NESTED', isolation, name }),
      );
    });
  };

  class UnitEntityManager extends Base {}
  defineMethods(UnitEntityManager.prototype, methods);
  return UnitEntityManager;
}

/** Runs `work` with the manager's runner, or with one made for it, which has `data` meanwhile. */
async function onRunner<T>(
  manager: EntityManager,
  data: unknown,
  work: (runner: QueryRunner) => Promise<T>,
): Promise<T> {
  const runner = manager.queryRunner ?? dataSourceOf(manager).createQueryRunner();
  const before = runner.data;
  if (data) runner.data = data;
  try {
    return await work(runner);
  } finally {
    if (data) runner.data = before;
    if (!manager.queryRunner) await runner.release();
  }
}

/** Makes `runner` the one that began the current transaction, unless this is a savepoint. */
function claimIfNew(runner: QueryRunner): void {
  const { level } = currentFrame();
  const route = routeOf(runner);
  if (route && level && !level.parent) begunBy(level.transaction, runner, route);
}

function optionsIn(args: unknown[]): SaveOptions | undefined {
  const [first, second, third] = args as (SaveOptions | undefined)[];
  const hasTarget = typeof first !== 'object' || InstanceChecker.isEntitySchema(first);
  return hasTarget ? third : second;
}

function isInRawTransaction({ queryRunner }: EntityManager): boolean {
  return routeOf(queryRunner)?.connection.isInRawTransaction ?? false;
}
