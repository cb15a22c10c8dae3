import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Container } from '../../application/application';
import { aFunction } from '../../base/checks';
import { ConfigurationError } from '../../base/errors';
import { report } from '../../base/report';
import { Exchange } from './exchange';
import { answerPlainly } from './head';
import { planner, type RequestScopeOptions } from './options';
import { httpStatusOf } from './status';

/**
 * Makes a listener for `node:http` that runs `handler` in a request scope.
 *
 * @example
 * createServer(httpScope(app, async (request, response) => { … }, { transaction: true }));
 */
export function httpScope<Request extends IncomingMessage, Response extends ServerResponse>(
  app: Container,
  handler: (request: Request, response: Response) => unknown,
  options: RequestScopeOptions<Request> & {
    /** Answers after an error or a failed commit. Default: `httpStatusOf`, with its standard text. */
    readonly errorHandler?: (error: unknown, request: Request, response: Response) => unknown;
  } = {},
): (request: Request, response: Response) => void {
  const plan = planner('httpScope()', app, options, undefined, { errorHandler: aFunction });
  if (typeof handler !== 'function') {
    throw new ConfigurationError('httpScope() takes the container, a handler, and then options.');
  }
  const { errorHandler } = options;

  return (request, response) => {
    const answerWith = (error: unknown, exchange: Exchange): void => {
      const byDefault = (error: unknown): void => {
        const status = httpStatusOf(error) ?? 500;
        if (status >= 500 || response.headersSent) exchange.report(error);
        answerPlainly(response, status);
      };
      if (!errorHandler) return byDefault(error);
      exchange.attempt(() => errorHandler(error, request, response), byDefault);
    };
    const proceed = (exchange: Exchange): void =>
      exchange.attempt(
        () => handler(request, response),
        (error) => exchange.fail(error, () => answerWith(error, exchange)),
      );
    try {
      Exchange.open(request, response, plan(request), { proceed, answerWith });
    } catch (error) {
      // Thrown from a listener, it would end the process.
      report(undefined, error);
      answerPlainly(response, 500);
    }
  };
}
