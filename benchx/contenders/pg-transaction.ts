import type { Pool, PoolClient } from 'pg';

/** A transaction by hand, as the docs of `pg` write it. */
export function transactionOn(pool: Pool) {
  return async <T>(work: (client: PoolClient) => Promise<T>): Promise<T> => {
    const client = await pool.connect();
    try {
      await client.query('BEGIN');
      const result = await work(client);
      await client.query('COMMIT');
      return result;
    } catch (error) {
      await client.query('ROLLBACK');
      throw error;
    } finally {
      client.release();
    }
  };
}
