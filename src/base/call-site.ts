import { dirname, sep } from 'node:path';

const OUR_FOLDER = dirname(__dirname) + sep;
const NOT_THE_CALLERS = /[\\/]node_modules[\\/]typeorm[\\/]|\bnode:|\(<anonymous>\)|\(index \d+\)/;
const DEPTH = 60;

/** The line of the application that led here, if the stack reaches it. It is slow. */
export function callSite(): string | undefined {
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = DEPTH;
  const { stack = '' } = new Error();
  Error.stackTraceLimit = stackTraceLimit;
  const lines = String(stack).split('\n').slice(1);
  const line = lines.find((one) => !one.includes(OUR_FOLDER) && !NOT_THE_CALLERS.test(one));
  return line?.trim().replace(/^at (?:async )?/, '');
}
