import { InstanceChecker, type EntityManager } from 'typeorm';
import { currentFrame, runInFrame, type Frame } from '../transaction/context';
import { runInTransaction } from '../transaction/current';
import type { IsolationLevel } from '../transaction/options';
import { runWrite } from '../transaction/write';
import { routeOf } from './query-runner';
import { dataSourceOf, unitOfDataSource } from './seam';
import type { Unit } from './unit';

type Method = (this: EntityManager, ...args: unknown[]) => Promise<unknown>;
type Work = (manager: EntityManager) => Promise<unknown>;

/** These take several statements, so outside a transaction they get one. */
const PERSISTS = ['save', 'remove', 'softRemove', 'recover'];
const WRITES = 'query insert update upsert delete softDelete restore increment decrement'.split(
  ' ',
);

/** The frame in which this manager's next statement would run. */
export function frameOf(manager: EntityManager): Frame {
  const source = routeOf(manager.queryRunner) ?? unitOfDataSource(dataSourceOf(manager));
  return source ? source.frame() : currentFrame();
}

/** The prototype for a unit's managers: TypeORM's, with writes that a commit can wait for. */
export function managerPrototype(unit: Unit, base: object): object {
  const native = base as Record<string, Method>;
  const methods: Record<string, Method> = {};

  for (const name of [...PERSISTS, ...WRITES]) {
    const label = `${name}() on unit '${unit.name}'`;
    const isPersist = PERSISTS.includes(name);
    methods[name] = function (...args) {
      const frame = frameOf(this);
      const write = (): Promise<unknown> => native[name]!.apply(this, args);
      const needsOwn = isPersist && !optsOutOfTransaction(args) && !isInRawTransaction(this);
      return frame.level || needsOwn ? runWrite(label, write, frame) : write();
    };
  }

  methods.transaction = async function (...args) {
    const work = args.find((arg) => typeof arg === 'function') as Work | undefined;
    if (!work) return native.transaction!.apply(this, args);
    const isolation = args.find((arg) => typeof arg === 'string') as IsolationLevel | undefined;
    const name = `transaction() on unit '${unit.name}'`;
    const runner = this.queryRunner ?? unit.dataSource.createQueryRunner();
    const body = (): Promise<unknown> => {
      if (!this.queryRunner) routeOf(runner)?.tie('as fallback');
      return work(runner.manager);
    };
    try {
      return await runInFrame(frameOf(this), () =>
        runInTransaction(body, { propagation: 'NESTED', isolation, name }),
      );
    } finally {
      if (!this.queryRunner) await runner.release();
    }
  };

  const prototype = Object.create(base) as object;
  for (const [name, value] of Object.entries(methods)) {
    Object.defineProperty(prototype, name, { value, writable: true, configurable: true });
  }
  return prototype;
}

function optsOutOfTransaction(args: unknown[]): boolean {
  const [first, second, third] = args as ({ transaction?: unknown } | undefined)[];
  const hasTarget = typeof first !== 'object' || InstanceChecker.isEntitySchema(first);
  return (hasTarget ? third : second)?.transaction === false;
}

function isInRawTransaction({ queryRunner }: EntityManager): boolean {
  return routeOf(queryRunner)?.isInRawTransaction ?? false;
}
