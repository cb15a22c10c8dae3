/** Knows which store is current for each scope, and ends the stores in their time. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { WaitTimeoutError } from '../base/errors';
import { report } from '../base/report';
import { shared } from '../base/shared';
import { settlesWithin } from '../base/timers';
import { activeTransaction } from '../transaction/current';
import type { Host } from '../transaction/host';
import type { ManagedTransaction } from '../transaction/managed-transaction';
import type { Bean } from './bean';
import { ScopeError } from './errors';
import { IdleMap, type Lease } from './idle-map';
import type { CheckedOptions } from './options';
import { Request, type Visitor } from './request';
import type { Scope } from './scope';
import { Store, type OnFailure } from './store';

export interface Session {
  readonly store: Store;
  readonly conversations: IdleMap<Store>;
}

/** At most one request of each container. */
const requests = shared('requests', () => new AsyncLocalStorage<readonly Request[]>());

/** Innermost first. */
export function currentRequests(): readonly Request[] {
  return requests.getStore() ?? [];
}

const CLOSE_ORDER = ['transaction', 'request', 'conversation', 'session', 'application'] as const;

export class Contexts {
  readonly application: Store;
  readonly sessions: IdleMap<Session>;
  readonly report: OnFailure = (error) => report(this.host, error);
  readonly #transactions = new WeakMap<ManagedTransaction, Store>();
  readonly #running = new Set<Request>();
  /** Every store that has not ended, for `close()` to find. */
  readonly #open = new Set<Store>();
  #onFailure = this.report;
  #onRequestEnd: (() => void) | undefined;
  #isClosing = false;

  constructor(
    private readonly host: Pick<Host, 'waitTimeoutMs' | 'onError'>,
    private readonly limits: Pick<CheckedOptions, 'sessions' | 'conversations'>,
  ) {
    this.application = this.newStore('application');
    this.sessions = new IdleMap(limits.sessions, async ({ store, conversations }) => {
      await conversations.clear();
      await this.end(store);
    });
  }

  get request(): Request | undefined {
    const current = requests.getStore();
    if (current) for (const request of current) if (request.contexts === this) return request;
    return undefined;
  }

  async runInRequest<T>(visitor: Visitor, fn: () => T | PromiseLike<T>): Promise<T> {
    if (typeof fn !== 'function') throw new TypeError('runInRequest() needs a function.');
    if (this.#isClosing) throw new ScopeError('No request can begin: close() has been called.');
    const request = new Request(this, visitor);
    const others = currentRequests().filter(({ contexts }) => contexts !== this);
    this.#running.add(request);
    return requests.run([request, ...others], async () => {
      try {
        return await fn();
      } finally {
        await request.end();
        this.#running.delete(request);
        this.#onRequestEnd?.();
      }
    });
  }

  isActive(scope: Scope): boolean {
    if (scope === 'application' || scope === 'dependent') return !this.application.isEnded;
    if (scope === 'transaction') return activeTransaction() !== undefined;
    const { request } = this;
    if (!request || request.store.isEnded) return false;
    if (scope === 'session') return !!request.visitor.sessionId;
    return scope === 'request' || !request.isConversationLost;
  }

  storeOf(bean: Bean): Store {
    const { name, scope } = bean;
    if (this.application.isEnded) throw new ScopeError(`${name} was used after close().`);
    if (scope === 'application' || scope === 'dependent') return this.application;
    const store = scope === 'transaction' ? this.#ofTransaction(bean) : this.#ofRequest(bean);
    if (store.isEnded) throw outside(bean, `its ${scope} has ended`);
    return store;
  }

  /** Who owns a dependent bean that is looked up rather than injected. */
  innermost(bean: Bean): Store {
    return this.isActive('request') ? this.request!.store : this.storeOf(bean);
  }

  newStore(scope: Scope): Store {
    const store = new Store(scope, this.host.waitTimeoutMs);
    if (scope !== 'dependent') this.#open.add(store);
    return store;
  }

  end(store: Store): Promise<void> | undefined {
    const ending = store.end((error) => this.#onFailure(error));
    const forget = (): void => void this.#open.delete(store);
    return ending ? ending.then(forget) : void forget();
  }

  openSession(id: string): Lease<Session> {
    const known = this.sessions.acquire(id);
    if (known) return known;
    const conversations = new IdleMap<Store>(this.limits.conversations, (store) => this.end(store));
    return this.sessions.add(id, { store: this.newStore('session'), conversations });
  }

  /** Refuses new requests and waits for running ones, except one that is itself the caller. */
  drain(): Promise<void> | undefined {
    this.#isClosing = true;
    const own = this.request;
    const others = (): number => this.#running.size - (own && this.#running.has(own) ? 1 : 0);
    if (others() === 0) return undefined;
    const { waitTimeoutMs } = this.host;
    const idle = new Promise<void>((resolve) => {
      this.#onRequestEnd = () => others() === 0 && resolve();
    });
    return settlesWithin(idle, waitTimeoutMs).then((isIdle) => {
      if (isIdle) return;
      const message =
        `${others()} of the requests had not ended ${waitTimeoutMs} ms after close(), so their ` +
        `beans were disposed of under them. Let them finish first, or raise waitTimeoutMs.`;
      this.report(new WaitTimeoutError(message));
    });
  }

  /** Ends every scope, narrowest first. Gives what the disposers threw. */
  async close(): Promise<unknown[]> {
    const failures: unknown[] = [];
    this.#onFailure = (error) => failures.push(error);
    for (const scope of CLOSE_ORDER) {
      const stores = [...this.#open].filter((store) => store.scope === scope);
      await Promise.all(stores.map(async (store) => this.end(store)));
    }
    await this.sessions.clear();
    this.#onFailure = this.report;
    return failures;
  }

  #ofRequest(bean: Bean): Store {
    const { request } = this;
    if (!request) throw outside(bean, 'no request is active. Use it inside app.runInRequest()');
    if (request.store.isEnded) throw outside(bean, 'the request has ended. Await the work in it');
    if (bean.scope === 'request') return request.store;
    if (bean.scope === 'conversation') return request.conversationStore(bean.name);
    return request.session(`The session-scoped ${bean.name}`).store;
  }

  #ofTransaction(bean: Bean): Store {
    const transaction = activeTransaction();
    if (!transaction) {
      throw outside(bean, 'no transaction is active. Use it inside a @Transactional method');
    }
    const known = this.#transactions.get(transaction);
    if (known) return known;
    const store = this.newStore('transaction');
    this.#transactions.set(transaction, store);
    transaction.onEnd(() => this.end(store));
    return store;
  }
}

function outside({ name, scope }: Bean, reason: string): ScopeError {
  return new ScopeError(`${name} is ${scope}-scoped, but ${reason}.`);
}
