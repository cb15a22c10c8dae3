/** Runs a query builder's read again and again, without building it. */
import type { EntityManager, ObjectLiteral, QueryRunner } from 'typeorm';
import type { Reuse } from '../dialect/statement';
import type { Unit } from '../unit/unit';
import { Compiled } from './compiled';
import { EntityTree } from './entity-tree';
import { rerun, type Builder, type Getter } from './template';

/** What a read asks for, which decides whether a server may keep its statement. */
export interface Sought {
  /** Whether it asks for one entity by its whole key, and by nothing else. */
  readonly isByKey?: boolean;
  /** The paths of the properties that its values are compared with. */
  readonly compared?: readonly string[];
}

export interface ReadOptions extends Sought {
  /** The method of the builder whose statement is wanted. Default `'getMany'`. */
  readonly getter?: Getter;
}

export function comparedIn(where: unknown): string[] {
  return [where ?? []].flat().flatMap((one) => Object.keys(one ?? {}));
}

export function reuseOf(builder: Builder, { mapper }: EntityTree, sought: Sought): Reuse {
  if (sought.isByKey && joinsByKey(builder)) return { columns: mapper };
  const isSelected = (path: string): boolean =>
    mapper.fields.some(
      ({ column }) =>
        column.propertyPath === path && column.relationMetadata?.propertyPath !== path,
    );
  return { showsTypes: sought.compared?.every(isSelected) };
}

/**
 * Whether a plan for any key costs no more than the rows that it gives. Two collections may be
 * joined in quadratic time, and a condition on one may hide how many rows were read.
 */
function joinsByKey({ expressionMap }: Builder): boolean {
  const collections = expressionMap.joinAttributes.filter((join) => !leadsToOneRow(join));
  return (
    collections.length <= 1 &&
    collections.every(({ condition, isMany, isSelected }) => isMany && isSelected && !condition)
  );
}

export function leadsToOneRow({
  relation,
}: Builder['expressionMap']['joinAttributes'][0]): boolean {
  if (!relation?.isWithJoinColumn) return false;
  const { primaryColumns, tableType } = relation.inverseEntityMetadata;
  const referenced = relation.joinColumns.map(({ referencedColumn }) => referencedColumn);
  return tableType !== 'view' && primaryColumns.every((key) => referenced.includes(key));
}

export class CompiledRead {
  private constructor(
    private readonly unit: Unit,
    private readonly builder: Builder,
    private readonly compiled: Compiled,
    private readonly tree: EntityTree | undefined,
  ) {}

  /** Keeps `builder`. See `Compiled.of`. */
  static of(unit: Unit, builder: Builder, options: ReadOptions = {}): CompiledRead | undefined {
    const { getter = 'getMany' } = options;
    if (builder.expressionMap.relationLoadStrategy !== 'join') return undefined;
    Object.assign(builder, { queryRunner: undefined });
    const tree = getter.endsWith('Many') ? EntityTree.of(unit, builder) : undefined;
    const compiled = Compiled.of(unit, builder, getter, tree && reuseOf(builder, tree, options));
    return compiled && new CompiledRead(unit, builder, compiled, tree);
  }

  get isCurrent(): boolean {
    return this.compiled.isCurrent;
  }

  /** What `getMany()` would give. A fast save needs the snapshots. */
  entities(
    manager: EntityManager,
    values: readonly unknown[],
    keepsSnapshots = true,
  ): Promise<ObjectLiteral[]> {
    return onRunner(this.unit, manager, async (runner) =>
      this.load(manager, runner, await this.compiled.rows(runner, values), keepsSnapshots),
    );
  }

  /** What `getRawMany()` would give. */
  rows(manager: EntityManager, values: readonly unknown[]): Promise<ObjectLiteral[]> {
    return onRunner(this.unit, manager, (runner) => this.compiled.rows(runner, values));
  }

  rowsOn(runner: QueryRunner, values: readonly unknown[]): Promise<ObjectLiteral[]> {
    return this.compiled.rows(runner, values);
  }

  /** Makes the entities, and tells their listeners. */
  async load(
    { queryRunner }: EntityManager,
    runner: QueryRunner,
    rows: ObjectLiteral[],
    keepsSnapshots: boolean,
  ): Promise<ObjectLiteral[]> {
    const { builder, tree } = this;
    if (rows.length === 0) return [];
    if (tree) {
      const entities = tree.entities(rows, queryRunner, keepsSnapshots);
      await runner.broadcaster.broadcast(
        'Load',
        builder.expressionMap.mainAlias!.metadata,
        entities,
      );
      return entities;
    }
    const loading = rerun(
      builder,
      { queryRunner, loadRawResults: () => rows },
      { take: undefined, skip: undefined, lockMode: undefined },
    ) as unknown as Loading;
    return (await loading.executeEntitiesAndRawResults(runner)).entities;
  }
}

/** The step of a builder that makes entities. */
interface Loading {
  executeEntitiesAndRawResults(runner: QueryRunner): Promise<{ entities: ObjectLiteral[] }>;
}

/** Runs `work` on the runner that a builder of the manager would use. */
export function onRunner<T>(
  { dataSource }: Unit,
  { queryRunner }: EntityManager,
  work: (runner: QueryRunner) => Promise<T>,
): Promise<T> {
  if (queryRunner) return work(queryRunner);
  const runner = dataSource.createQueryRunner(dataSource.defaultReplicationModeForReads());
  return work(runner).finally(() => runner.release());
}
