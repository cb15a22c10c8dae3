/** Wraps handlers, since Express shows middleware neither their promises nor their errors. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Exchange } from './exchange';

type Next = (signal?: unknown) => void;
type Args = [request: IncomingMessage, response: ServerResponse, next: Next];
type Handler = (...args: Args) => unknown;
type ErrorHandler = (error: unknown, ...args: Args) => unknown;

/** A route or a router. */
interface Stack {
  readonly stack?: readonly { handle: (Handler | ErrorHandler) & Stack }[];
}

interface Application {
  /** Express 4, in which reading `router` throws. */
  readonly _router?: Stack;
  readonly router?: Stack;
  readonly parent?: Application;
}

export interface ExpressRequest extends IncomingMessage {
  app?: Application;
  route?: Stack;
  /** That of the router which the request has got to. */
  next?: Next;
  sessionID?: string;
}

/** Wrappers, and the applications whose error handlers have one. */
const watched = new WeakSet<object>();

/** Express sets `request.route` just before it runs a route. */
export function watchRoutes(request: ExpressRequest): void {
  let current: Stack | undefined;
  const get = (): Stack | undefined => current;
  const set = (route: Stack | undefined): void => {
    current = route;
    wrapLayers(route, true);
  };
  set(request.route);
  Object.defineProperty(request, 'route', { get, set, enumerable: true, configurable: true });
}

/** They are the only ones to see an error of middleware outside routes. */
export function watchErrorHandlers(request: ExpressRequest): void {
  for (let { app } = request; app && !watched.has(app); app = app.parent) {
    watched.add(app);
    wrapLayers(app._router ?? app.router, false);
  }
}

function wrapLayers(owner: Stack | undefined, isRoute: boolean): void {
  for (const layer of owner?.stack ?? []) {
    const { handle } = layer;
    const isErrorHandler = handle.length === 4;
    if (watched.has(handle) || handle.length > 4) continue;
    if (isRoute || isErrorHandler) {
      const wrapper = isErrorHandler
        ? wrapErrorHandler(handle as ErrorHandler)
        : wrap(handle as Handler);
      layer.handle = Object.defineProperty(wrapper, 'name', { value: handle.name });
      watched.add(wrapper);
    }
    if (Array.isArray(handle.stack)) wrapLayers(handle, false);
  }
}

function wrap(handler: Handler): Handler {
  return (request, response, next) => {
    const exchange = Exchange.of(request);
    if (!exchange) return handler(request, response, next);
    const ourNext: Next = (signal) => {
      if (isError(signal)) exchange.fail(signal, () => next(signal));
      else exchange.passOn(() => next(signal));
    };
    exchange.attempt(() => handler(request, response, ourNext), orError(ourNext));
  };
}

function wrapErrorHandler(handler: ErrorHandler): ErrorHandler {
  return (error, request, response, next) => {
    const exchange = Exchange.of(request);
    if (!exchange) return handler(error, request, response, next);
    const ourNext: Next = (signal) => {
      if (isError(signal)) exchange.passOn(() => next(signal));
      else exchange.recover(() => next(signal));
    };
    exchange.fail(error, () =>
      exchange.attempt(() => handler(error, request, response, ourNext), orError(ourNext)),
    );
  };
}

function isError(signal: unknown): boolean {
  return !!signal && signal !== 'route' && signal !== 'router';
}

/** To `next`, a thrown `undefined` would mean that all is well. */
function orError(next: Next): Next {
  return (error) => next(error || new Error('A handler failed without giving an error.'));
}
