import { setTimeout as sleep } from 'node:timers/promises';

/** Gives false if `holds` has not come true within `ms`. */
export async function until(
  holds: () => boolean | Promise<boolean>,
  ms = 90_000,
): Promise<boolean> {
  const giveUpAt = Date.now() + ms;
  while (!(await holds())) {
    if (Date.now() > giveUpAt) return false;
    await sleep(20);
  }
  return true;
}
