import { DataSource } from 'typeorm';
import { openUnits } from 'typeorm-units';
import { createDatabase, type Kind } from '../support/databases';

type Program = (source: DataSource) => Promise<unknown>;

/** 'ok', or the name of the error. */
export const outcome = (promise: Promise<unknown>) =>
  promise.then(
    () => 'ok',
    (error) => error.name,
  );

/** Gives a function that runs a program on plain TypeORM and on a unit, each with empty tables. */
export function comparing(kind: Kind, entities: unknown[]) {
  return async (program: Program, options: object = {}) => {
    const database = await createDatabase(kind);
    const run = async (isUnit: boolean) => {
      await database.reset();
      const all = { ...database.options, entities, synchronize: true, ...options };
      const source = await new DataSource(all).initialize();
      const units = isUnit ? await openUnits({ units: { main: source } }) : undefined;
      try {
        return await program(source);
      } finally {
        await units?.close();
        await source.destroy();
      }
    };
    return { plain: await run(false), unit: await run(true) };
  };
}

export const onBoth = (result: unknown) => ({ plain: result, unit: result });
