import type { Container } from '../../application/application';
import type { BeanType } from '../../container/bean-type';
import type { Override } from '../../container/options';

/**
 * An entry for the `overrides` of `createContainer()`. The mock needs only what the test uses.
 *
 * @example
 * await createContainer(config, { beans: [Checkout], overrides: [mock(Mailer, { send })] });
 */
export function mock<T>(
  type: BeanType<T>,
  value: NoInfer<Partial<T>>,
  qualifier?: string,
): Override {
  return { type, value, qualifier };
}

/**
 * Wraps a test so that it runs in a request scope. The container may be given as a function, for
 * one that `beforeEach` has yet to make.
 */
export function inRequest<Args extends unknown[], T>(
  container: Container | (() => Container),
  test: (...args: Args) => T | PromiseLike<T>,
): (...args: Args) => Promise<T> {
  return (...args) =>
    (typeof container === 'function' ? container() : container).runInRequest(() => test(...args));
}
