import { STATUS_CODES, type OutgoingHttpHeaders, type ServerResponse } from 'node:http';

const OUTPUT = ['writeHead', 'flushHeaders', 'write', 'end'] as const;
type Output = (typeof OUTPUT)[number];
type Method = (...args: unknown[]) => unknown;

interface Head {
  readonly statusCode: number;
  readonly statusMessage: string;
  readonly headers: OutgoingHttpHeaders;
}

/** Keeps back all that is written to a response, until it is known whether that is true. */
export class HeldResponse {
  #state: 'holding' | 'open' | 'muted' = 'holding';
  readonly #calls: { name: Output; args: unknown[] }[] = [];
  readonly #original = {} as Record<Output, Method>;
  readonly #headAtStart: Head;
  #headAtAnswer: Head | undefined;

  constructor(
    private readonly response: ServerResponse,
    private readonly onAnswer: (status: number) => void,
  ) {
    this.#headAtStart = headOf(response);
    const methods = response as unknown as Record<Output, Method>;
    for (const name of OUTPUT) {
      this.#original[name] = methods[name].bind(response);
      methods[name] = (...args) => this.#intercept(name, args);
    }
  }

  get isEmpty(): boolean {
    return this.#calls.length === 0;
  }

  /** Whether its author has called `end()`, and so will not write into another's answer. */
  get isComplete(): boolean {
    return this.#calls.at(-1)?.name === 'end';
  }

  /** Sends what was held, and lets the rest through. */
  release(): void {
    const { response } = this;
    const isWaitingForDrain = !this.isComplete && this.#calls.some(({ name }) => name === 'write');
    for (const { name, args } of this.#open(this.#headAtAnswer)) this.#original[name](...args);
    if (isWaitingForDrain && !response.writableNeedDrain) response.emit('drain');
  }

  /** Forgets what was held, with its status and headers, so that another answer can be given. */
  discard(status: number): void {
    const calls = this.#open({ ...this.#headAtStart, statusCode: status });
    // Middleware that has wrapped these since, such as compression, has seen its one end().
    Object.assign(this.response, this.#original);
    for (const { args } of calls) callBack(args);
  }

  /** Answers in place of a handler that is still at work, and ignores what it does from now on. */
  replace(status: number): void {
    const { response } = this;
    this.discard(status);
    answerPlainly(response, status);
    this.#state = 'muted';
    for (const name of [...OUTPUT, 'setHeader', 'setHeaders', 'appendHeader', 'removeHeader']) {
      Object.assign(response, { [name]: (...args: unknown[]) => this.#ignore(name, args) });
    }
  }

  #intercept(name: Output, args: unknown[]): unknown {
    if (this.#state === 'open') return this.#original[name](...args);
    const isSurplus = this.isComplete || (name === 'writeHead' && !this.isEmpty);
    if (this.#state === 'muted' || isSurplus) return this.#ignore(name, args);

    const { response } = this;
    this.#calls.push({ name, args });
    // Frameworks read these to see whether they still have to answer.
    if (name === 'end') pretend(response, 'writableEnded');
    if (this.#calls.length === 1) {
      pretend(response, 'headersSent');
      if (name === 'writeHead') response.statusCode = Number(args[0]);
      this.#headAtAnswer = headOf(response);
      this.onAnswer(response.statusCode);
    }
    return name === 'write' ? false : response;
  }

  #ignore(name: string, args: unknown[]): unknown {
    callBack(args);
    return name === 'write' ? false : this.response;
  }

  #open(head: Head | undefined): { name: Output; args: unknown[] }[] {
    const { response } = this;
    this.#state = 'open';
    Reflect.deleteProperty(response, 'headersSent');
    Reflect.deleteProperty(response, 'writableEnded');
    if (head && !response.headersSent) restore(response, head);
    return this.#calls.splice(0);
  }
}

/** Sends the status and its standard text. A response that has begun is cut off instead. */
export function answerPlainly(response: ServerResponse, status: number): void {
  if (response.writableEnded) return;
  if (response.headersSent) return void response.destroy();
  const body = `${STATUS_CODES[status]}\n`;
  response.writeHead(status, STATUS_CODES[status], {
    'content-type': 'text/plain; charset=utf-8',
    'content-length': body.length,
  });
  response.end(body);
}

function headOf(response: ServerResponse): Head {
  const { statusCode, statusMessage } = response;
  return { statusCode, statusMessage, headers: copyOf(response.getHeaders()) };
}

/** A further cookie may be pushed onto the very list that holds the earlier ones. */
export function copyOf<Headers extends object>(headers: Headers): Headers {
  const copy = (value: unknown): unknown => (Array.isArray(value) ? value.slice() : value);
  return Object.fromEntries(Object.entries(headers).map(([k, v]) => [k, copy(v)])) as Headers;
}

function restore(response: ServerResponse, { headers, ...status }: Head): void {
  Object.assign(response, status);
  for (const name of response.getHeaderNames()) if (!(name in headers)) response.removeHeader(name);
  for (const [name, value] of Object.entries(headers)) {
    if (response.getHeader(name) !== value) response.setHeader(name, value!);
  }
}

function pretend(response: ServerResponse, flag: 'headersSent' | 'writableEnded'): void {
  Object.defineProperty(response, flag, { value: true, configurable: true });
}

/** Whoever waits for a write that will never be made must not wait for ever. */
function callBack(args: unknown[]): void {
  const last = args.at(-1);
  if (typeof last === 'function') process.nextTick(last, new Error('This output was not sent.'));
}
