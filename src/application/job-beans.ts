import { ConfigurationError, messageOf } from '../base/errors';
import type { Listener } from '../container/read-class';
import type { Runtime } from '../container/runtime';
import type { Jobs } from '../jobs/jobs';

/** Hands durable observers and `@Scheduled` methods to `jobs`. Throws if it refuses any. */
export function serveListeners(
  listeners: readonly Listener[],
  { injector }: Runtime,
  jobs: Jobs,
): void {
  const serve = (listener: Listener): void => {
    if ('cron' in listener) {
      if (typeof (listener.options ?? {}) !== 'object')
        throw new Error('its options must be an object');
      const { name = listener.name, ...options }: { name?: string } = listener.options ?? {};
      jobs.schedule(name, listener.cron, () => injector.call(listener), options);
    } else if (listener.durable !== undefined) {
      const prototype = listener.type.prototype as object;
      jobs.handle<object>(listener.durable, (fields) =>
        injector.call(listener, Object.setPrototypeOf(fields, prototype)),
      );
    }
  };
  const problems = listeners.flatMap((listener) => {
    try {
      serve(listener);
      return [];
    } catch (error) {
      return `${listener.name}: ${messageOf(error)}.`;
    }
  });
  if (problems.length > 0) throw new ConfigurationError(problems);
}
