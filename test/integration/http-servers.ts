// The three servers behind one face, so that one set of tests runs on them all.
import { once } from 'node:events';
import { createServer, request, type IncomingMessage, type Server } from 'node:http';
import type { ServerResponse } from 'node:http';
import { pipeline, Readable } from 'node:stream';
import express from 'express';
import fastify from 'fastify';
import type { Container } from 'typeorm-units';
import { expressScope, fastifyScope, httpScope, httpStatusOf } from 'typeorm-units/http';

export interface Call {
  request: IncomingMessage;
  response: ServerResponse;
  /** Answers as is usual in the framework. */
  send(body: string, status?: number, headers?: Record<string, string>): void;
  stream(chunks: AsyncIterable<string>): Promise<unknown>;
}

type Handler = (call: Call) => unknown;
/** Gives the status and body for an error. */
type OnError = (error: any) => Promise<[number, string]>;

const piped = (chunks, response) =>
  new Promise((resolve) => pipeline(Readable.from(chunks), response, resolve));

export const SERVERS = {
  async 'node:http'(app: Container, handler: Handler, options: object, onError: OnError) {
    const call = (request, response) =>
      handler({
        request,
        response,
        send: (body, status = 200, headers) => response.writeHead(status, headers).end(body),
        stream: (chunks) => piped(chunks, response),
      });
    const errorHandler = async (error, _, response) => {
      const [status, body] = await onError(error);
      if (!response.headersSent) response.writeHead(status).end(body);
    };
    return createServer(httpScope(app, call, { errorHandler, ...options }));
  },

  async Express(app: Container, handler: Handler, options: object, onError: OnError) {
    const server = express().use(expressScope(app, options));
    server.all('/', (request, response) =>
      handler({
        request,
        response,
        send: (body, status = 200, headers = {}) => response.status(status).set(headers).send(body),
        stream: (chunks) => piped(chunks, response),
      }),
    );
    server.use(async (error, _request, response, _next) => {
      const [status, body] = await onError(error);
      if (!response.headersSent) response.status(status).send(body);
    });
    return createServer(server);
  },

  async Fastify(app: Container, handler: Handler, options: object, onError: OnError) {
    const server = fastify();
    fastifyScope(app, server, options);
    server.addContentTypeParser('*', (_request, _payload, done) => done(null));
    server.setErrorHandler(async (error, _, reply) => {
      const [status, body] = await onError(error);
      return reply.code(status).send(body);
    });
    server.all('/', (request, reply) =>
      handler({
        request: request.raw,
        response: reply.raw,
        send: (body, status = 200, headers = {}) =>
          void reply.code(status).headers(headers).send(body),
        stream: async (chunks) => reply.send(Readable.from(chunks)),
      }),
    );
    await server.ready();
    return server.server;
  },
};

export const SERVER_NAMES = Object.keys(SERVERS) as (keyof typeof SERVERS)[];

export const byStatus: OnError = async (error) => [
  httpStatusOf(error) ?? 500,
  `handled: ${error.code ?? error.message}`,
];

const listening: Server[] = [];

afterEach(async () => {
  for (const server of listening.splice(0)) {
    server.closeAllConnections();
    await new Promise((resolve) => server.close(resolve));
  }
});

/** Serves on loopback until the test ends. */
export async function listen(server: Server) {
  listening.push(server.listen(0, '127.0.0.1'));
  await once(server, 'listening');
  const { port } = server.address() as { port: number };
  const url = `http://127.0.0.1:${port}`;
  return {
    port,
    url,
    async ask(path = '/', init?: RequestInit) {
      const response = await fetch(url + path, { redirect: 'manual', ...init });
      return { status: response.status, body: await response.text(), headers: response.headers };
    },
    /** Sends a request, and gives the function that hangs up. */
    start(path = '/') {
      const client = request(url + path, { agent: false }).on('error', () => {});
      client.end();
      return () => void client.destroy();
    },
  };
}
