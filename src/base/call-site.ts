import { readFileSync } from 'node:fs';
import { dirname, sep } from 'node:path';

const OUR_FOLDER = dirname(__dirname) + sep;
const TYPEORM_OR_NODE = /[\\/]node_modules[\\/]typeorm[\\/]|^node:/;
const DEPTH = 60;

/** The line of the application that led here, if the stack reaches it. It is slow. */
export function callSite(): string | undefined {
  const { stackTraceLimit } = Error;
  const prepareStackTrace: unknown = Reflect.get(Error, 'prepareStackTrace');
  try {
    Error.stackTraceLimit = DEPTH;
    // The text has the places that source maps give, and only the frames have the real files.
    const lines = String(new Error().stack).split('\n').slice(1);
    Error.prepareStackTrace = (_, frames) => frames.map((frame) => frame.getFileName());
    const files = new Error().stack as unknown as (string | undefined)[];
    const at = files.findIndex(
      (file) => file && !file.startsWith(OUR_FOLDER) && !TYPEORM_OR_NODE.test(file),
    );
    return lines[at]?.trim().replace(/^at (?:async )?/, '');
  } finally {
    Object.assign(Error, { stackTraceLimit, prepareStackTrace });
  }
}

/** The application's source from `callSite()` on, as `assert` finds it. Empty if it cannot be read. */
export function sourceAtCallSite(): string {
  const [, file, line, column] =
    /(?:^|\()((?:(?! \().)+):(\d+):(\d+)\)?$/.exec(callSite() ?? '') ?? [];
  if (!file) return '';
  try {
    const lines = readFileSync(file.startsWith('file:') ? new URL(file) : file, 'utf8').split('\n');
    return lines[Number(line) - 1]?.slice(Number(column) - 1) ?? '';
  } catch {
    return '';
  }
}

/** Whether the application itself has called `fn`, which is running. In a bundle everything has. */
export function isCalledByApplication(fn: (...args: never[]) => unknown): boolean {
  const { stackTraceLimit } = Error;
  const prepareStackTrace: unknown = Reflect.get(Error, 'prepareStackTrace');
  try {
    Error.stackTraceLimit = 1;
    Error.prepareStackTrace = (_, [frame]) => frame?.getFileName() ?? '';
    const caller = { stack: '' };
    Error.captureStackTrace(caller, fn);
    const file = caller.stack;
    return file === __filename || !(file.startsWith(OUR_FOLDER) || TYPEORM_OR_NODE.test(file));
  } finally {
    Object.assign(Error, { stackTraceLimit, prepareStackTrace });
  }
}
