import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Container } from '../../application/application';
import { ConfigurationError } from '../../base/errors';
import { Exchange } from './exchange';
import { answerPlainly, copyOf } from './head';
import { planner, type RequestScopeOptions } from './options';

/** The part of Fastify's request that every function in the options can count on. */
interface FastifyRequest {
  readonly raw: IncomingMessage;
  readonly method: string;
  readonly url: string;
  readonly headers: IncomingMessage['headers'];
}

interface Reply {
  readonly raw: ServerResponse;
  readonly sent: boolean;
  getHeaders(): object;
  headers(headers: object): unknown;
  removeHeader(name: string): unknown;
  getHeader(name: string): unknown;
  removeTrailer(name: string): unknown;
  code(status: number): unknown;
  send(payload: unknown): unknown;
  then: (...callbacks: unknown[]) => void;
}

type Handler = (this: unknown, request: FastifyRequest, reply: Reply) => unknown;
type Done = () => void;

/**
 * Adds the hooks that run each request of a Fastify server in a request scope. Call it after the
 * plugin that keeps sessions is registered, and before the routes are declared.
 *
 * @example
 * fastifyScope(app, server, { transaction: (request) => request.method !== 'GET' });
 */
export function fastifyScope<Request extends FastifyRequest = FastifyRequest>(
  app: Container,
  server: { addHook(name: never, hook: never): unknown },
  options: RequestScopeOptions<Request> = {},
): void {
  const plan = planner('fastifyScope()', app, options, sessionIdOf);
  if (typeof (server as Partial<typeof server> | undefined)?.addHook !== 'function') {
    throw new ConfigurationError(
      'fastifyScope() takes the container, the server, and then options.',
    );
  }
  const hooks = {
    onRequest(request: Request, reply: Reply, done: Done): void {
      const planned = plan(request);
      const headers = planned.transaction ? copyOf(reply.getHeaders()) : {};
      Exchange.open(request.raw, reply.raw, planned, {
        proceed: () => done(),
        answerWith: (error, exchange) => answerWith(error, exchange, reply, headers),
      });
    },
    // The first hook after the body parser.
    preValidation({ raw }: Request, _: Reply, done: Done): void {
      const exchange = Exchange.of(raw);
      return exchange ? exchange.resume(done) : done();
    },
    onError({ raw }: Request, _: Reply, error: unknown, done: Done): void {
      const exchange = Exchange.of(raw);
      return exchange ? exchange.fail(error, done) : done();
    },
    onRoute(route: { handler: Handler }): void {
      route.handler = wrap(route.handler);
    },
  };
  for (const [name, hook] of Object.entries(hooks)) server.addHook(name as never, hook as never);
}

function sessionIdOf(request: FastifyRequest): string | undefined {
  return (request as { session?: { sessionId?: string } }).session?.sessionId;
}

function wrap(handler: Handler): Handler {
  return function (request, reply) {
    const exchange = Exchange.of(request.raw);
    if (!exchange) return handler.call(this, request, reply);
    // `return reply` leaves the answer to a callback, yet resolves as soon as the client hangs up.
    let awaitsReply = false;
    const { then } = reply;
    reply.then = (...callbacks) => {
      awaitsReply = true;
      then.apply(reply, callbacks);
    };
    return exchange.handle(
      () => handler.call(this, request, reply),
      // Fastify sends what the handler gave, except nothing to nobody.
      (payload) => payload !== undefined || awaitsReply || !request.raw.socket.destroyed,
    );
  };
}

function answerWith(error: unknown, exchange: Exchange, reply: Reply, headers: object): void {
  const { statusCode } = reply.raw;
  const isHijacked = reply.sent;
  if (isHijacked) {
    exchange.report(error);
    return answerPlainly(reply.raw, statusCode);
  }
  const trailers = reply.getHeader('trailer');
  if (typeof trailers === 'string')
    for (const name of trailers.split(' ')) reply.removeTrailer(name);
  for (const name of Object.keys(reply.getHeaders())) reply.removeHeader(name);
  reply.headers(headers);
  reply.code(statusCode);
  reply.send(error instanceof Error ? error : new Error('The commit failed.', { cause: error }));
}
