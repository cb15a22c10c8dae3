import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Container } from '../../application/application';
import { Exchange } from './exchange';
import { watchErrorHandlers, watchRoutes, type ExpressRequest } from './express-layers';
import { planner, type RequestScopeOptions } from './options';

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
    const planned = plan(request);
    if (planned.transaction) watchErrorHandlers(request);
    Exchange.open(request, response, planned, {
      proceed() {
        watchRoutes(request);
        next();
      },
      answerWith: (error) => ((request as ExpressRequest).next ?? next)(error),
    });
  };
}
