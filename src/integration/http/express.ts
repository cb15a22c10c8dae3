import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Container } from '../../application';
import { Exchange } from './exchange';
import { planner, type RequestScopeOptions } from './options';

type Next = (signal?: unknown) => void;
type Handler = (request: IncomingMessage, response: ServerResponse, next: Next) => unknown;

interface Route {
  readonly stack?: readonly { handle: Handler }[];
}

interface ExpressRequest extends IncomingMessage {
  route?: Route;
  /** That of the router which the request has got to. */
  next?: Next;
  sessionID?: string;
}

/**
 * Express middleware that runs the rest of the request in a request scope. It goes after the
 * middleware that keeps sessions.
 *
 * @example
 * server.use(session({ … }), expressScope(app));
 */
export function expressScope<Request extends IncomingMessage = IncomingMessage>(
  app: Container,
  options: RequestScopeOptions<Request> = {},
): (request: Request, response: ServerResponse, next: (error?: unknown) => void) => void {
  const plan = planner('expressScope()', app, options, (r: ExpressRequest) => r.sessionID);
  return function requestScope(request, response, next) {
    Exchange.open(request, response, plan(request), {
      proceed() {
        watchRoutes(request);
        next();
      },
      answerWith: (error) => ((request as ExpressRequest).next ?? next)(error),
    });
  };
}

/**
 * Express shows middleware neither the promises nor the errors of later handlers. But it sets
 * `request.route` before it runs a route, which is the moment to wrap that route's handlers.
 */
function watchRoutes(request: ExpressRequest): void {
  let current: Route | undefined;
  const set = (route: Route | undefined): void => {
    current = route;
    for (const layer of route?.stack ?? []) {
      const isErrorHandler = layer.handle.length > 3;
      if (!isErrorHandler && !wrappers.has(layer.handle)) layer.handle = wrap(layer.handle);
    }
  };
  set(request.route);
  const get = (): Route | undefined => current;
  Object.defineProperty(request, 'route', { get, set, enumerable: true, configurable: true });
}

const wrappers = new WeakSet<Handler>();

function wrap(handler: Handler): Handler {
  const wrapper: Handler = (request, response, next) => {
    const exchange = Exchange.of(request);
    if (!exchange) return handler(request, response, next);
    const ourNext: Next = (signal) => {
      if (signal && signal !== 'route' && signal !== 'router') {
        exchange.fail(signal, () => next(signal));
      } else exchange.passOn(() => next(signal));
    };
    return exchange.attempt(
      () => handler(request, response, ourNext),
      (error) => ourNext(error || new Error('A handler failed without giving an error.')),
    );
  };
  wrappers.add(wrapper);
  return Object.defineProperty(wrapper, 'name', { value: handler.name });
}
