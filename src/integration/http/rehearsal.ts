import { ServerResponse, type IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { Writable } from 'node:stream';
import { headOf, setHead } from './head';
import type { Method, Output } from './output';

// Node's types leave out the second parameter.
const StandIn = ServerResponse as new (request: IncomingMessage, options: object) => ServerResponse;

/** Asks Node what it would say to held output, by writing it to a response that goes nowhere. */
export class Rehearsal {
  #standIn: ServerResponse | undefined;

  constructor(private readonly response: ServerResponse) {}

  /** Throws what the real response would throw. */
  check({ name, args }: Output): void {
    const { response } = this;
    // HTTP/2 has rules of its own.
    if (name === 'flush' || !(response instanceof ServerResponse)) return;
    const standIn = (this.#standIn ??= standInFor(response));
    standIn.strictContentLength = response.strictContentLength;
    (standIn[name] as Method)(...args);
  }
}

function standInFor(response: ServerResponse): ServerResponse {
  const { server } = response.req.socket as { server?: { rejectNonStandardBodyWrites?: boolean } };
  const { rejectNonStandardBodyWrites } = server ?? {};
  const standIn = new StandIn(response.req, { rejectNonStandardBodyWrites });
  // It is the socket that refuses an unknown encoding.
  standIn.assignSocket(new Writable({ write: (_chunk, _encoding, done) => done() }) as Socket);
  setHead(standIn, headOf(response));
  return standIn;
}
