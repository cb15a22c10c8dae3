import { createHash } from 'node:crypto';
import type { Maintenance } from '../maintenance';

export const mysqlMaintenance: Maintenance = {
  rollsBackDdl: false,
  untouched: (options) => options,

  async migrationLock(_, connect) {
    const runner = await connect();
    // A lock's name holds for the whole server, and has at most 64 characters.
    const database = (await runner.getCurrentDatabase()) ?? '';
    const name = `typeorm_units:${createHash('sha256').update(database).digest('hex').slice(0, 40)}`;
    return {
      async tryAcquire() {
        const sql = 'SELECT GET_LOCK(?, 0) AS locked';
        const [{ locked }] = (await runner.query(sql, [name])) as [{ locked: unknown }];
        return Number(locked) === 1;
      },
      release: async () => void (await runner.query('SELECT RELEASE_LOCK(?)', [name])),
    };
  },
};
