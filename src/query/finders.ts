/**
 * Compiles the reads of a unit's managers. TypeORM's own methods still run, and whatever wraps them:
 * they only get another builder, which looks the options up instead of building them.
 */
import { InstanceChecker, SelectQueryBuilder } from 'typeorm';
import type { DataSource, EntityManager, EntityMetadata, EntityTarget } from 'typeorm';
import type { FindManyOptions, ObjectLiteral, QueryRunner } from 'typeorm';
import { frameOf } from '../seam/lookup';
import { hearsQueries } from '../seam/query-events';
import type { Extension } from '../seam/seam';
import type { Unit } from '../unit/unit';
import { comparedIn, CompiledRead, onRunner } from './compiled-read';
import { compileFind, type Found } from './found';
import { compiledFor } from './read-cache';
import { Shape } from './shape';
import type { Builder } from './template';

type Options = FindManyOptions<ObjectLiteral>;
type Method = (this: unknown, ...args: unknown[]) => Promise<unknown>;

const FINDERS = ['find', 'findOne', 'findAndCount', 'count', 'exists'].flatMap((name) => [
  name,
  `${name}By`,
]);
const LITERALS = new Set(['select', 'relations', 'order', 'withDeleted', 'loadEagerRelations']);

export const compiledFinders: Extension = (seam) => {
  const { unit } = seam;
  if (!unit.host.settings.compiledQueries) return;
  seam.extendInnermost((base) => {
    /** The manager, as TypeORM's finders see it. */
    class Finding {
      constructor(private readonly manager: EntityManager) {}
      get dataSource(): DataSource {
        return unit.dataSource;
      }
      get connection(): DataSource {
        return unit.dataSource;
      }
      get queryRunner(): QueryRunner | undefined {
        return this.manager.queryRunner;
      }
      createQueryBuilder(target: EntityTarget<ObjectLiteral>, alias: string): Find {
        return new Find(unit, this.manager, target, alias);
      }
    }
    Object.setPrototypeOf(Finding.prototype, base);
    const finder = (name: string): Method =>
      function (...args) {
        const native = (base as unknown as Record<string, Method>)[name]!;
        return native.apply(new Finding(this as EntityManager), args);
      };
    return Object.fromEntries(FINDERS.map((name) => [name, finder(name)]));
  });
};

/** One call of a finder. It has the methods of the builder that TypeORM's finders call. */
class Find {
  readonly #metadata: EntityMetadata;
  readonly #shape = new Shape();
  #options!: Options;
  /** The options, with slots for their values. */
  readonly #form: Options = {};

  constructor(
    private readonly unit: Unit,
    private readonly manager: EntityManager,
    private readonly target: EntityTarget<ObjectLiteral>,
    private readonly alias: string,
  ) {
    this.#metadata = unit.dataSource.getMetadata(target);
  }

  setFindOptions(options: Options): this | Builder {
    this.#options = options;
    const [shape, form] = [this.#shape, this.#form as ObjectLiteral];
    if (typeof options !== 'object' || options.constructor?.name !== 'Object') return this.#built();
    for (const name in options) {
      const option = options[name as keyof Options];
      if (option === undefined) continue;
      shape.literal(name);
      if (name === 'where') form.where = shape.where(this.#metadata, option);
      else if (name === 'take' || name === 'skip') form[name] = shape.count(option as number);
      else if (LITERALS.has(name) || (name === 'lock' && this.#mayLock()))
        form[name] = shape.literal(option);
      else return this.#built();
    }
    return shape.key === undefined ? this.#built() : this;
  }

  getMany(): Promise<ObjectLiteral[]> {
    const found = this.#found();
    return found ? this.#on((runner) => this.#entities(found, runner)) : this.#built().getMany();
  }

  async getOne(): Promise<ObjectLiteral | null> {
    return (await this.getMany())[0] ?? null;
  }

  getCount(): Promise<number> {
    const read = this.#scalar('getCount');
    return read ? this.#on((runner) => this.#count(read, runner)) : this.#built().getCount();
  }

  async getExists(): Promise<boolean> {
    const read = this.#scalar('getExists');
    if (!read) return this.#built().getExists();
    return (await read.rows(this.manager, this.#shape.values)).length > 0;
  }

  getManyAndCount(): Promise<[ObjectLiteral[], number]> {
    const [found, counted] = [this.#found(), this.#scalar('getCount')];
    if (!found || !counted) return this.#built().getManyAndCount();
    const { take, skip } = this.#options;
    const page = { expressionMap: { take, skip, joinAttributes: [] } };
    return this.#on(async (runner) => {
      const entities = await this.#entities(found, runner);
      // TypeORM 1 does not count where the page shows the total.
      const { lazyCount } = SelectQueryBuilder.prototype as unknown as Counting;
      return [
        entities,
        lazyCount?.call(page, { entities }) ?? (await this.#count(counted, runner)),
      ];
    });
  }

  async #entities(found: Found, runner: QueryRunner): Promise<ObjectLiteral[]> {
    const entities = await found.entities(this.manager, runner, this.#shape.values);
    return entities ?? this.#built().getMany();
  }

  async #count(read: CompiledRead, runner: QueryRunner): Promise<number> {
    const [row] = await read.rowsOn(runner, this.#shape.values);
    return Number(row?.cnt ?? 0);
  }

  #found(): Found | undefined {
    const isHeard = hearsQueries(this.unit.dataSource);
    return this.#compiled(isHeard ? 'heard' : 'getMany', (builder) => {
      const isByKey = isWholeKey(this.#metadata, this.#form.where);
      const arity = this.#shape.values.length;
      const compared = comparedIn(this.#form.where);
      return compileFind(this.unit, builder, { isByKey, compared, isHeard, arity });
    });
  }

  #scalar(getter: 'getCount' | 'getExists'): CompiledRead | undefined {
    return this.#compiled(getter, (builder) => CompiledRead.of(this.unit, builder, { getter }));
  }

  #compiled<T extends { isCurrent: boolean }>(
    kind: string,
    compile: (builder: Builder) => T | undefined,
  ): T | undefined {
    return compiledFor(this.unit, this.manager, this.#metadata, kind + this.#shape.key, () => {
      try {
        return compile(this.#built(this.#form).setQueryRunner(undefined!));
      } catch {
        // TypeORM says what is wrong, with the caller's own values.
        return undefined;
      }
    });
  }

  /** Without a transaction TypeORM refuses a lock, and an optimistic one holds a value. */
  #mayLock(): boolean {
    const { level } = frameOf(this.manager);
    const isInTransaction = !!level && !level.ended;
    return isInTransaction && this.#options.lock?.mode !== 'optimistic';
  }

  #on<T>(work: (runner: QueryRunner) => Promise<T>): Promise<T> {
    return onRunner(this.unit, this.manager, work);
  }

  #built(options = this.#options): Builder {
    return this.manager.createQueryBuilder(this.target, this.alias).setFindOptions(options);
  }
}

interface Counting {
  lazyCount?: (this: unknown, page: { entities: unknown[] }) => number | undefined;
}

/** Whether a `where`, as `Shape` has copied it, is an equality on each key column and no more. */
function isWholeKey({ primaryColumns, tableType }: EntityMetadata, where: unknown): boolean {
  const conditions = Object.entries<unknown>((where ?? {}) as ObjectLiteral);
  return (
    tableType !== 'view' &&
    conditions.length === primaryColumns.length &&
    conditions.every(
      ([name, condition]) =>
        primaryColumns.some(({ propertyPath }) => propertyPath === name) &&
        InstanceChecker.isFindOperator(condition) &&
        condition.type === 'equal',
    )
  );
}
