/** Runs a query builder's read again and again, without building it. */
import type { EntityManager, EntityMetadata, ObjectLiteral, QueryRunner } from 'typeorm';
import type { Unit } from '../unit/unit';
import { EntityTree } from './entity-tree';
import { rerun, Template, type Builder, type Getter } from './template';

export interface ReadOptions {
  /** The method of the builder whose statement is wanted. Default `'getMany'`. */
  readonly getter?: Getter;
  /** Whether it asks for one entity by its whole key, and by nothing else. */
  readonly isByKey?: boolean;
  /** Whether a repository may save the entities. Default true. */
  readonly keepsSnapshots?: boolean;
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
  /** The tables that it reads, with their names, which some applications change as they run. */
  readonly #tables: readonly (readonly [EntityMetadata, string])[];

  private constructor(
    private readonly unit: Unit,
    private readonly builder: Builder,
    private readonly template: Template,
    private readonly tree: EntityTree | undefined,
    private readonly keepsSnapshots: boolean,
  ) {
    this.#tables = tablesOf(builder).map((metadata) => [metadata, metadata.tablePath]);
  }

  /**
   * Keeps `builder`, whose parameters are `Slot`s, and whose limit and offset may come from
   * `standInFor`. Absent where it must be built anew each time, or would throw.
   */
  static of(unit: Unit, builder: Builder, options: ReadOptions = {}): CompiledRead | undefined {
    const { getter = 'getMany', isByKey = false, keepsSnapshots = true } = options;
    // The SQL of a virtual column is a function's to say, each time.
    const isVirtual = tablesOf(builder).some((t) => t.columns.some((c) => c.isVirtualProperty));
    if (isVirtual || builder.expressionMap.relationLoadStrategy !== 'join') return undefined;
    Object.assign(builder, { queryRunner: undefined });
    const tree = getter.endsWith('Many') ? EntityTree.of(unit, builder) : undefined;
    const columns = isByKey && joinsByKey(builder) ? tree?.mapper : undefined;
    const template = Template.of(unit, builder, getter, columns);
    return template && new CompiledRead(unit, builder, template, tree, keepsSnapshots);
  }

  get isCurrent(): boolean {
    return this.#tables.every(([{ tablePath }, was]) => tablePath === was);
  }

  /** What `getMany()` would give. */
  entities(manager: EntityManager, values: readonly unknown[]): Promise<ObjectLiteral[]> {
    return onRunner(this.unit, manager, async (runner) =>
      this.load(manager, runner, await this.template.rows(runner, values)),
    );
  }

  /** What `getRawMany()` would give. */
  rows(manager: EntityManager, values: readonly unknown[]): Promise<ObjectLiteral[]> {
    return onRunner(this.unit, manager, (runner) => this.template.rows(runner, values));
  }

  rowsOn(runner: QueryRunner, values: readonly unknown[]): Promise<ObjectLiteral[]> {
    return this.template.rows(runner, values);
  }

  /** Makes the entities, and tells their listeners. */
  async load(
    { queryRunner }: EntityManager,
    runner: QueryRunner,
    rows: ObjectLiteral[],
  ): Promise<ObjectLiteral[]> {
    const { builder, tree } = this;
    if (rows.length === 0) return [];
    if (tree) {
      const entities = tree.entities(rows, queryRunner, this.keepsSnapshots);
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

function tablesOf({ expressionMap }: Builder): EntityMetadata[] {
  return expressionMap.aliases.filter((alias) => alias.hasMetadata).map((alias) => alias.metadata);
}
