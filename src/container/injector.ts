/** Makes instances, and keeps each in the store of its scope. */
import { ConfigurationError } from '../base/errors';
import {
  andThen,
  attempt,
  ignore,
  inTurn,
  isThenable,
  type MaybePromise,
} from '../base/maybe-promise';
import { outsideTransaction } from '../transaction/context';
import { isExtendedContext, persistence } from '../transaction/contexts';
import { isDirect, mustNotBeAsync, type Bean, type Callable, type Dependency } from './bean';
import { clientProxy } from './client-proxy';
import type { Contexts } from './contexts';
import type { Member } from './injection-points';
import type { Platform } from './platform';
import { isNarrower } from './scope';
import type { Store } from './store';

type Instance = Record<Member, unknown>;

/** A bean on its way to being ready. */
interface Making {
  readonly bean: Bean;
  readonly store: Store;
  /** Only the start of the application can wait for a promise. */
  readonly mayWait: boolean;
  readonly members: Map<Dependency, unknown>;
  instance?: unknown;
}

export class Injector {
  readonly #proxies = new Map<Bean, object>();

  constructor(
    private readonly contexts: Contexts,
    private readonly platform: Platform,
  ) {}

  /** In this order, no bean has to make another first. */
  async start(ordered: readonly Bean[]): Promise<void> {
    const store = this.contexts.application;
    for (const bean of ordered) {
      if (bean.scope !== 'application' || store.instances.has(bean)) continue;
      await this.#makeGroup(bean, store, true);
    }
  }

  /** The current instance. A dependent bean is made anew, and is disposed of with `owner`. */
  instanceOf(bean: Bean, owner?: Store): unknown {
    if (bean.scope === 'dependent') {
      const store = owner ?? this.contexts.innermost(bean);
      const making: Making = { bean, store, mayWait: false, members: new Map() };
      void this.#makeAll([making], store);
      return making.instance;
    }
    const store = this.contexts.storeOf(bean);
    const known = store.instances.get(bean);
    if (known !== undefined) return known;
    void this.#makeGroup(bean, store, false);
    return store.instances.get(bean);
  }

  /** What may be kept for as long as the application runs: the instance, or a proxy. */
  referenceTo(bean: Bean): unknown {
    if (isNarrower(bean.scope, 'application')) return this.#proxyOf(bean);
    return this.instanceOf(bean, this.contexts.application);
  }

  /** Calls a listener. The dependent beans that it needs live as long as the call. */
  async call(method: Callable, ...subject: unknown[]): Promise<void> {
    const store = this.contexts.newStore('dependent');
    try {
      const values = method.needs.map(({ bean }) => this.instanceOf(bean!, store));
      await method.call(values, ...subject);
    } finally {
      await store.end(this.contexts.report);
    }
  }

  #makeGroup({ group, scope }: Bean, store: Store, mayWait: boolean): MaybePromise<void> {
    const beans = group!.filter((bean) => bean.scope === scope && !store.instances.has(bean));
    const busy = beans.find((bean) => store.making.has(bean));
    if (busy) {
      throw new ConfigurationError(
        `${busy.name} was used while its own constructor or producer was still running. ` +
          `Move that use to a @PostConstruct method, or to later.`,
      );
    }
    const all = beans.map((bean): Making => ({ bean, store, mayWait, members: new Map() }));
    for (const bean of beans) store.making.add(bean);
    return attempt(
      () => this.#makeAll(all, store),
      () => undefined,
      (error) => {
        for (const bean of beans) {
          store.making.delete(bean);
          store.instances.delete(bean);
        }
        throw error;
      },
    );
  }

  #makeAll(all: readonly Making[], store: Store): MaybePromise<void> {
    const run = (): MaybePromise<void> =>
      andThen(
        inTurn(all, (making) => this.#construct(making)),
        () => {
          for (const making of all) this.#injectMembers(making, true);
          return inTurn(all, (making) => this.#initialise(making));
        },
      );
    return store.scope === 'transaction' ? run() : outsideTransaction(run);
  }

  #construct(making: Making): MaybePromise<void> {
    const { bean, store } = making;
    const args = bean.args.map((need) => this.#valueFor(making, need));
    this.#injectMembers(making, bean.scope === 'dependent');
    const keep = (instance: unknown): void => {
      if (instance === undefined || instance === null) {
        throw new ConfigurationError(`${bean.name} is ${instance}. A producer must give a value.`);
      }
      making.instance = instance;
      this.#disposeLater(making);
      if (bean.origin === 'producer') this.platform.verify(bean, instance, store.scope);
      for (const [{ field }, value] of making.members) assign(instance, field, value);
      bean.enhance?.(instance, making.members);
      if (bean.origin === 'class') lendContext(instance, [...args, ...making.members.values()]);
      if (bean.scope !== 'dependent') store.instances.set(bean, instance);
      store.making.delete(bean);
    };

    const made = bean.make(args);
    if (bean.origin === 'class' || bean.origin === 'override' || !isThenable(made)) {
      return keep(made);
    }
    if (making.mayWait) return Promise.resolve(made).then(keep);
    // Nobody will use what it gives, but that may hold a resource.
    Promise.resolve(made)
      .then((instance) => dispose({ ...making, instance }))
      .catch(this.contexts.report);
    throw cannotWait(bean.name, bean);
  }

  /** Unless `isLastCall`, it leaves out the beans of a cycle that are not yet constructed. */
  #injectMembers(making: Making, isLastCall: boolean): void {
    const { bean, store, members, instance } = making;
    for (const need of bean.members) {
      const isPending = need.bean!.group === bean.group && !store.instances.has(need.bean!);
      if (members.has(need) || (isPending && !isLastCall)) continue;
      members.set(need, this.#valueFor(making, need));
      if (instance !== undefined) assign(instance, need.field, members.get(need));
    }
  }

  #initialise({ bean, store, mayWait, instance }: Making): MaybePromise<void> {
    const call = (member: Member): unknown =>
      (instance as Record<Member, () => unknown>)[member]!();
    const initialised = inTurn(bean.postConstruct ?? [], (member) => {
      const result = call(member);
      if (!isThenable(result)) return;
      if (mayWait) return Promise.resolve(result).then(ignore);
      result.then(undefined, this.contexts.report);
      throw cannotWait(`@PostConstruct on ${bean.name}.${String(member)}`, bean);
    });
    return andThen(initialised, () => {
      // The store runs the last one first, so a subclass's comes before its base class's.
      for (const member of bean.preDestroy ?? []) {
        store.onEnd({ name: `${bean.name}.${String(member)}`, run: () => call(member) });
      }
    });
  }

  #disposeLater(making: Making): void {
    const { disposer } = making.bean;
    if (disposer) making.store.onEnd({ ...disposer, run: () => dispose(making) });
  }

  #valueFor({ bean: owner, store }: Making, need: Dependency): unknown {
    const bean = need.bean!;
    return isDirect(owner, need) ? this.instanceOf(bean, store) : this.#proxyOf(bean);
  }

  #proxyOf(bean: Bean): object {
    let proxy = this.#proxies.get(bean);
    if (!proxy) {
      const isActive = (): boolean => this.contexts.isActive(bean.scope);
      this.#proxies.set(bean, (proxy = clientProxy(bean, () => this.instanceOf(bean), isActive)));
    }
    return proxy;
  }
}

/** The transactional methods of a bean use the `PersistenceContext` that it injects. */
function lendContext(instance: object, injected: readonly unknown[]): void {
  const context = injected.find(isExtendedContext);
  if (context) (persistence.contextOf ??= new WeakMap()).set(instance, context);
}

function assign(instance: unknown, field: Member | undefined, value: unknown): void {
  if (field !== undefined) (instance as Instance)[field] = value;
}

function dispose({ bean: { disposer }, members, instance }: Making): unknown {
  return disposer?.call(
    disposer.needs.map((need) => members.get(need)),
    instance,
  );
}

function cannotWait(name: string, { scope }: Bean): ConfigurationError {
  return new ConfigurationError(
    scope === 'application'
      ? `${name} is async, and was needed before the start had made it. Inject it into the bean ` +
          `that needs it, or list it earlier in beans.`
      : mustNotBeAsync(name, scope),
  );
}
