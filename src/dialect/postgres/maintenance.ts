import { ignore } from '../../base/maybe-promise';
import type { Maintenance } from '../maintenance';

/** 'typeormu' in ASCII. An advisory lock belongs to one database, so the key needs no more. */
const KEY = '8392862961545407861';

export const postgresMaintenance: Maintenance = {
  rollsBackDdl: true,
  untouched: (options) => ({ ...options, installExtensions: false }),

  // On the connection that migrates, so the lock is neither lost before its work ends nor kept after.
  async migrationLock(_, connect) {
    const runner = await connect();
    return {
      async tryAcquire() {
        const sql = `SELECT pg_try_advisory_lock(${KEY}) AS locked`;
        const [{ locked }] = (await runner.query(sql)) as [{ locked: boolean }];
        // Else the server finishes a dead client's statement first. It needs PostgreSQL 14.
        if (locked) await runner.query('SET client_connection_check_interval = 1000').catch(ignore);
        return locked;
      },
      release: async () => void (await runner.query('SELECT pg_advisory_unlock_all()')),
    };
  },
};
