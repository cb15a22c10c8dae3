import { createContainer, type ContainerOptions, type UnitsConfig } from 'typeorm-units';
import { failureOf } from '../support/timing';

export const inMemory = { type: 'better-sqlite3', database: ':memory:' } as const;

/** For what needs no table. `errors` gets what the config's `onError` does. */
export async function start(
  beans: any[],
  options?: ContainerOptions,
  config?: Partial<UnitsConfig>,
) {
  const errors: any[] = [];
  const app = await createContainer(
    { units: { main: inMemory }, onError: (error) => errors.push(error), ...config },
    { beans, ...options },
  );
  return { app, errors };
}

/** The problems with which the start is refused. */
export async function problemsOf(...args: Parameters<typeof start>): Promise<string[]> {
  const error = await failureOf(start(...args));
  expect(error.code).toBe('CONFIGURATION');
  return error.problems;
}
