/** Joins the container to the units. */
import { DataSource, EntityManager, type DataSourceOptions } from 'typeorm';
import type { Refuse } from '../base/checks';
import { ConfigurationError } from '../base/errors';
import { andThen, toPromise } from '../base/maybe-promise';
import type { Settings, UnitsConfig } from '../config/config';
import { builtIn, type Bean, type Dependency } from '../container/bean';
import { labelOf, type BeanType } from '../container/bean-type';
import { isClientProxy } from '../container/client-proxy';
import type { ContainerOptions } from '../container/options';
import { arrange, dependsOn } from '../container/order';
import type { Platform } from '../container/platform';
import type { Visitor } from '../container/request';
import { Runtime } from '../container/runtime';
import type { Scope } from '../container/scope';
import { Jobs } from '../jobs/jobs';
import { PersistenceContext } from '../managed/persistence-context';
import { isRepository } from '../repository/base';
import { dataSourceOf, unitOfDataSource } from '../seam/lookup';
import { outsideTransaction } from '../transaction/context';
import type { Unit } from '../unit/unit';
import { serveListeners } from './job-beans';
import {
  constraintSupplier,
  joinRepositories,
  repositorySupplier,
  type Managers,
} from './repository-beans';
import type { UnitSet } from './unit-set';
import { openChecked, readSettings, Units, unitSetOf } from './units';

/** A running application: its units and its beans. */
export interface Container extends AsyncDisposable {
  /** The current instance of a bean. Throws if its scope is not active. */
  get<T>(type: BeanType<T>, qualifier?: string): T;
  /** Runs `fn` in a new request scope, and disposes of that scope's beans before it settles. */
  runInRequest<T>(fn: () => T | PromiseLike<T>): Promise<T>;
  /** Lets running work finish, disposes of every bean, and closes the units. May be called twice. */
  close(): Promise<void>;
}

const runtimes = new WeakMap<Container, Runtime>();

/** Checks the config and the beans, opens the units, and makes the application-scoped beans. */
export async function createContainer(
  config: UnitsConfig | DataSource | DataSourceOptions,
  options: ContainerOptions = {},
): Promise<Container> {
  const { settings, problems } = readSettings(config);
  const application = new Application(settings, options, (problem) => problems.push(problem));
  if (problems.length > 0) throw new ConfigurationError(problems);
  await outsideTransaction(() => application.start());

  const { runtime } = application;
  const container: Container = {
    get: (type, qualifier) => application.get(type, qualifier),
    runInRequest: (fn) => runtime.contexts.runInRequest({}, fn),
    close: () => application.close(),
    [Symbol.asyncDispose]: () => application.close(),
  };
  runtimes.set(container, runtime);
  return container;
}

/** @internal `runInRequest` for a visitor who may have a session and a conversation. */
export function enterRequest<T>(
  container: Container,
  visitor: Visitor,
  fn: () => T | PromiseLike<T>,
): Promise<T> {
  return toPromise(() => runtimeOf(container).contexts.runInRequest(visitor, fn));
}

/** @internal Ends a session and its conversations, once the requests that use it have ended. */
export async function endSession(container: Container, sessionId: string): Promise<void> {
  await runtimeOf(container).contexts.sessions.remove(sessionId);
}

function runtimeOf(container: Container): Runtime {
  const runtime = runtimes.get(container);
  if (runtime) return runtime;
  throw new ConfigurationError('Expected a container: the awaited result of createContainer().');
}

class Application {
  readonly runtime: Runtime;
  readonly #ordered: Bean[];
  /** The user's producers of data sources that can run before the units open, and become units. */
  readonly #sources: Bean[];
  /** The unit of the manager that each producer gave last. */
  readonly #lastUnit = new Map<Bean, Unit>();
  #set: UnitSet | undefined;
  /** How many of the graph's listeners the jobs know of. */
  #served = 0;
  #closed: Promise<void> | undefined;

  readonly #units = builtIn(Units, (sources) => this.#open(sources as DataSource[]), {
    disposer: {
      name: 'Units.close',
      needs: [],
      boundsItself: true,
      call: async (_, units) => {
        // Waits for the transactions that disposers have begun and not awaited.
        await this.#set!.host.duringShutdown(() => Promise.resolve());
        await (units as Units).close();
      },
    },
  });

  constructor(
    private readonly settings: Settings,
    options: ContainerOptions,
    refuse: Refuse,
  ) {
    const isOfUnit = (type: BeanType): boolean => type === EntityManager || type === DataSource;
    let hasBareProducer = false;
    const managers: Managers = {
      hasBareProducer: () => hasBareProducer,
      of: (qualifier) => {
        const { graph, injector } = this.runtime;
        const bean = graph.require(EntityManager, qualifier, 'A repository');
        return injector.referenceTo(bean) as EntityManager;
      },
    };
    const platform: Platform = {
      suppliers: [repositorySupplier(settings, managers), constraintSupplier],
      builtIns: (produced) => {
        const builtIns = this.#builtIns(produced);
        hasBareProducer = [...produced, ...builtIns].some(
          ({ type, qualifier }) => type === EntityManager && qualifier === undefined,
        );
        return builtIns;
      },
      defaultQualifier: (type) => (isOfUnit(type) ? settings.defaultUnit : undefined),
      noDefaultHint: (type) => (isOfUnit(type) ? ', or set defaultUnit in the config' : ''),
      impliesTransactions: ({ type }) =>
        settings.implicitTransactions && (type === EntityManager || isRepository(type)),
      enqueue: (name, event) => this.#set!.jobs.enqueue(name, event),
      verify: (bean, instance, scope) => this.#verify(bean, instance, scope),
    };
    const { waitTimeoutMs, onError } = settings;
    this.runtime = new Runtime(options, platform, { waitTimeoutMs, onError }, refuse);

    const { beans } = this.runtime.graph;
    this.#sources = beans.filter(
      (bean) =>
        bean.type === DataSource &&
        bean.origin === 'producer' &&
        bean.scope === 'application' &&
        !dependsOn(bean, this.#units),
    );
    this.#units.args.push(...this.#sources.map(needOf));
    // The units open first, so that they close last.
    this.#ordered = arrange([...new Set([this.#units, ...beans])], refuse);
  }

  async start(): Promise<void> {
    try {
      await this.runtime.injector.start(this.#ordered);
      this.#serveListeners();
      this.#set?.jobs.resume();
    } catch (error) {
      for (const failure of await this.#shutDown()) this.runtime.contexts.report(failure);
      throw error;
    }
  }

  /** It may add a repository to the graph, and that may have listeners. */
  get<T>(type: BeanType<T>, qualifier?: string): T {
    const instance = this.runtime.get(type, qualifier);
    this.#serveListeners();
    return instance;
  }

  #serveListeners(): void {
    const { listeners } = this.runtime.graph;
    if (!this.#set || this.#served === listeners.length) return;
    const added = listeners.slice(this.#served);
    this.#served = listeners.length;
    serveListeners(added, this.runtime, this.#set.jobs);
  }

  close(): Promise<void> {
    return (this.#closed ??= outsideTransaction(() => this.#shutDown()).then((failures) => {
      if (failures.length > 1) throw new AggregateError(failures, 'Several disposers failed.');
      if (failures.length === 1) throw failures[0];
    }));
  }

  async #shutDown(): Promise<unknown[]> {
    const { contexts } = this.runtime;
    const host = this.#set?.host;
    this.#set?.jobs.stop();
    // Requests first, because a running one may have yet to begin its transaction.
    await andThen(contexts.drain(), () => this.#set?.drain());
    if (!host) return contexts.close();
    const failures: unknown[] = [];
    await host.duringShutdown(async () => void failures.push(...(await contexts.close())));
    return failures;
  }

  #builtIns(produced: readonly Bean[]): Bean[] {
    const ofUnits = [...this.settings.units.keys()].map((qualifier) =>
      builtIn(DataSource, ([units]) => (units as Units).dataSource(qualifier), {
        name: labelOf(DataSource, qualifier),
        qualifier,
        args: [needOf(this.#units)],
      }),
    );
    // The user's come first, so that theirs is the manager of a qualifier that both have.
    const sources = [...produced.filter(({ type }) => type === DataSource), ...ofUnits];
    const managers = sources.map(({ qualifier, scope }) => {
      const name = labelOf(EntityManager, qualifier);
      const args = [{ place: name, type: DataSource, qualifier }, needOf(this.#units)];
      const make: Bean['make'] = ([source]) => (source as DataSource).manager;
      return builtIn(EntityManager, make, { name, qualifier, scope, args });
    });
    const jobs = builtIn(Jobs, ([units]) => (units as Units).jobs, { args: [needOf(this.#units)] });
    const context = builtIn(PersistenceContext, () => new PersistenceContext(), {
      scope: 'dependent',
    });
    return [this.#units, jobs, context, ...ofUnits, ...managers];
  }

  async #open(produced: readonly DataSource[]): Promise<Units> {
    const { settings } = this;
    const sources = new Map(settings.units);
    for (const [index, source] of produced.entries()) {
      if ([...sources.values()].includes(source) || unitOfDataSource(source)) continue;
      sources.set(this.#sources[index]!.qualifier ?? settings.defaultUnit ?? 'default', source);
    }
    const units = await openChecked({ ...settings, units: sources });
    const { host, jobs } = (this.#set = unitSetOf(units));
    // A job may need any bean.
    jobs.isHeld = true;
    jobs.inRequest = (run) => this.runtime.contexts.runInRequest({}, run);
    host.resolveQualifier = (qualifier) => this.#unitFor(qualifier);
    const problems = joinRepositories(this.runtime, host);
    if (problems.length === 0) return units;
    await units.close();
    throw new ConfigurationError(problems);
  }

  #unitFor(qualifier: string): Unit | undefined {
    const { graph, contexts, injector } = this.runtime;
    const bean = graph.find(EntityManager, qualifier);
    if (!bean || !contexts.isActive(bean.scope)) return undefined;
    // Asking for a dependent one would make another.
    if (bean.scope === 'dependent') return this.#lastUnit.get(bean);
    if (contexts.storeOf(bean).making.has(bean)) return undefined;
    return unitOfDataSource(dataSourceOf(injector.instanceOf(bean) as EntityManager));
  }

  /** What belongs to no unit would commit each statement on its own, whatever the transaction did. */
  #verify(bean: Bean, instance: unknown, scope: Scope): void {
    if (this.#sources.includes(bean)) {
      if (instance instanceof DataSource) return;
      throw new ConfigurationError(`${bean.name} is not a DataSource.`);
    }
    if (isClientProxy(instance)) return;
    const manager = instance instanceof DataSource ? instance.manager : instance;
    const isInjectedAsUnit = bean.type === EntityManager || bean.type === DataSource;
    if (!isInjectedAsUnit || !(manager instanceof EntityManager)) return;

    const unit = unitOfDataSource(dataSourceOf(manager));
    if (!unit) {
      throw new ConfigurationError(
        `${bean.name} belongs to no unit, so it could not take part in transactions. List its ` +
          `DataSource under units in the config, or give that DataSource an application-scoped ` +
          `producer in a class that injects no unit.`,
      );
    }
    const hasRunner = manager !== unit.dataSource.manager && manager.queryRunner;
    if (hasRunner && (scope === 'session' || scope === 'conversation')) {
      throw new ConfigurationError(
        `${bean.name} has a query runner of its own, which would hold a connection between the ` +
          `requests of a ${scope}. Give its producer the scope 'request'.`,
      );
    }
    this.#lastUnit.set(bean, unit);
  }
}

function needOf(bean: Bean): Dependency {
  return { place: bean.name, type: bean.type, qualifier: bean.qualifier, bean };
}
