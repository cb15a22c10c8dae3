import type * as Croner from 'croner';
import { ConfigurationError, messageOf } from '../base/errors';

const MINUTE_MS = 60_000;

/** When a schedule fires. Its row holds this as JSON. */
export interface Timing {
  readonly cron: string;
  readonly timezone: string;
}

/** The first tick after `time`, if there is one. */
export function nextTick({ cron, timezone }: Timing, time: number): number | undefined {
  const pattern = new (loadCroner().Cron)(cron, { timezone });
  // In the hour that repeats when summer time ends, croner 9 and 10 give a tick of the hour before.
  for (let from = time; ; from += MINUTE_MS) {
    const tick = pattern.nextRun(new Date(from))?.getTime();
    if (tick === undefined || tick > time) return tick;
  }
}

export function checkTiming(name: string, timing: Timing): void {
  const { cron, timezone } = timing;
  const refuse = (problem: string): never => {
    throw new ConfigurationError(`jobs.schedule('${name}'): ${problem}.`);
  };
  // croner would take text with a colon for a single date.
  if (typeof cron !== 'string' || cron.includes(':')) {
    refuse(`it needs a cron expression after the name, such as '0 3 * * *'`);
  }
  try {
    new Intl.DateTimeFormat('en', { timeZone: timezone });
  } catch {
    refuse(`'${timezone}' is not a time zone. Name one such as 'Europe/Berlin'`);
  }
  let tick: number | undefined;
  try {
    tick = nextTick(timing, Date.now());
  } catch (error) {
    if (error instanceof ConfigurationError) throw error;
    refuse(`'${cron}' is not a cron expression: ${messageOf(error)}`);
  }
  if (tick === undefined) refuse(`'${cron}' would never fire`);
}

function loadCroner(): typeof Croner {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- croner is an optional peer
    return require('croner') as typeof Croner;
  } catch (cause) {
    throw new ConfigurationError('Schedules need the croner package: npm install croner', {
      cause,
    });
  }
}
