import { isObject } from '../../base/objects';
import { copyOf } from './head';

export type Method = (...args: unknown[]) => unknown;

/** `flush` is that of the `compression` package. */
export const OUTPUT = ['writeHead', 'flushHeaders', 'write', 'flush', 'end'] as const;
export type OutputName = (typeof OUTPUT)[number];

/** Roughly what it takes to keep a call, however small its chunk. */
const OVERHEAD_BYTES = 128;

/** A call that writes to a response, kept to be made later. */
export class Output {
  /** Without the callback. */
  readonly args: unknown[];
  callback: Method | undefined;

  constructor(
    readonly name: OutputName,
    args: unknown[],
  ) {
    this.callback = callbackIn(args);
    this.args = this.callback ? args.slice(0, args.indexOf(this.callback)) : args;
    if (name !== 'writeHead') return;
    this.args = this.args.map((arg) => (isObject(arg) ? copyOf(arg) : arg));
  }

  get bytes(): number {
    const [chunk] = this.args;
    const isChunk = typeof chunk === 'string' || ArrayBuffer.isView(chunk);
    return OVERHEAD_BYTES + (isChunk ? Buffer.byteLength(chunk as string) : 0);
  }

  /** Gives up the callback, and the writer's buffer, which it may fill again once it is told. */
  detach(): Method | undefined {
    const { args, callback } = this;
    if (ArrayBuffer.isView(args[0])) args[0] = Buffer.copyBytesFrom(args[0] as Uint8Array);
    this.callback = undefined;
    return callback;
  }
}

export function callbackIn(args: unknown[]): Method | undefined {
  return args.find((arg) => typeof arg === 'function') as Method | undefined;
}
