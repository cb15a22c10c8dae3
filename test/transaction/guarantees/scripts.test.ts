import { OutcomeUnknownError, runInTransaction, TransactionStateError } from 'typeorm-units';
import { openSandbox } from 'typeorm-units/testing';
import { useNotes } from '../../support/notes';
import { failureOf } from '../../support/timing';

describe('guarantee 2 on postgres: a script that rolls back and begins again', () => {
  const { open, stored } = useNotes('postgres');

  it('is not taken for the transaction that it ended', async () => {
    const { a, add } = await open();
    const body = () => add('x').then(() => a.query('SELECT 1; ROLLBACK; BEGIN'));
    expect(await failureOf(runInTransaction(body))).toBeInstanceOf(OutcomeUnknownError);
    expect(await stored()).toEqual([]);
  });
});

describe('guarantee 2 on postgres: a script that ends the transaction', () => {
  const { open, stored } = useNotes('postgres');

  it.each([
    ['SELECT 1; ROLLBACK AND CHAIN', TransactionStateError, []],
    ['SELECT 1; abort /**/ work and chain; SELECT 2', TransactionStateError, []],
    [`SELECT 1; PREPARE TRANSACTION 'hidden'; BEGIN`, TransactionStateError, []],
    ['; ROLLBACK AND CHAIN', TransactionStateError, []],
    ['/* /* */ SELECT */ ROLLBACK AND CHAIN', TransactionStateError, []],
    ['SELECT 1; ABORT; START TRANSACTION', OutcomeUnknownError, []],
    ['SELECT 1; END AND CHAIN', OutcomeUnknownError, ['x']],
    ['SELECT 1; COMMIT; BEGIN', OutcomeUnknownError, ['x']],
  ])('does not go unnoticed: %s', async (script, type, rows) => {
    const { a, add } = await open();
    const body = async () => {
      await add('x');
      await a.query(script);
      await add('y');
    };
    expect(await failureOf(runInTransaction(body))).toBeInstanceOf(type);
    expect(await stored()).toEqual(rows);
  });

  it('is not seen in a savepoint, a string or the body of a function', async () => {
    const { a, add } = await open();
    await runInTransaction(async () => {
      await add('x');
      await a.query(`SAVEPOINT s; SELECT '; ROLLBACK AND CHAIN'; ROLLBACK /**/ TO s`);
      await a.query('ROLLBACK /**/ TO s');
      await a.query('CREATE FUNCTION one() RETURNS int BEGIN ATOMIC SELECT 1; END; SELECT one()');
    });
    expect(await stored()).toEqual(['x']);
  });

  it('cannot write its way out of a read-only transaction or a sandbox', async () => {
    const { units, a } = await open();
    const script = () => a.query(`SELECT 1; COMMIT; INSERT INTO note (id) VALUES ('x')`);
    await failureOf(runInTransaction(script, { readOnly: true }));
    const sandbox = await openSandbox(units);
    expect((await failureOf(script())).message).toMatch(/would end the sandbox/);
    await sandbox.rollback();
    expect(await stored()).toEqual([]);
  });
});
