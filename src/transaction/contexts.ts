/** What transactions and units know of managed entities. `managed/` has the rest. */
import type { MaybePromise } from '../base/maybe-promise';
import { isObject } from '../base/objects';
import { shared } from '../base/shared';
import type { Level } from './level';

/** Under this key a `PersistenceContext` has its state, also when it is reached through a proxy. */
export const CONTEXT: unique symbol = shared('context key', () => Symbol('context')) as never;

/** What the option `managed` takes besides a boolean: a `PersistenceContext`. */
export interface ExtendedContext {
  flush(): Promise<void>;
  contains(entity: object): boolean;
}

export function isExtendedContext(value: unknown): value is ExtendedContext {
  // By its class, since any other look at a bean's proxy would make the bean.
  return isObject(value) && CONTEXT in (Object.getPrototypeOf(value) ?? {});
}

/** The persistence contexts of one transaction. */
export interface Contexts<Frame> {
  /** That of the frames which have no `managed` of their own. */
  readonly scope: object;
  /** Writes the changes before the frame's level commits. Gives nothing if there are none. */
  beforeEnd(frame: Frame): MaybePromise<void>;
  beforeStatement(unit: object, frame: Frame, statement: object): MaybePromise<void>;
  afterStatement(unit: object, frame: Frame, statement: object): void;
  /** For a query runner's, which has no call. */
  savepointMade(level: Level): void;
  /** Also has the next read of the entity renew it. */
  dropChanges(unit: object, entity: object): void;
  tellListeners(frame: Frame, entity: unknown, tell: () => void): void;
}

export const persistence = shared('persistence', () => ({
  /** Until then, nobody needs to look for a context. */
  isUsed: false,
  /** How many open units are managed by default. A transaction cannot know which it will use. */
  defaults: 0,
  /** The context that a bean has injected. */
  contextOf: undefined as WeakMap<object, ExtendedContext> | undefined,
}));
