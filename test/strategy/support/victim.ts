// A process for tests to kill. It opens the units, which recovers, and writes 'x' to all on cue.
import { once } from 'node:events';
import { AdvancedConsoleLogger } from 'typeorm';
import { jta, openUnits, runInTransaction, type TransactionStrategy } from 'typeorm-units';

const { sources, dieBefore, dieInStrategy, recoverOnly } = JSON.parse(process.argv[2]);
const die = () => void process.kill(process.pid, 'SIGKILL');
let isArmed = recoverOnly;

// No proxy can stand in front of SQLite.
if (dieBefore) {
  const logger = new AdvancedConsoleLogger();
  logger.logQuery = (sql) => isArmed && new RegExp(dieBefore).test(sql) && die();
  sources.a.logger = logger;
}

const strategy: TransactionStrategy = {
  twoPhase: true,
  async commit(branches) {
    if (dieInStrategy === 'before') die();
    await jta.commit(branches);
    if (dieInStrategy === 'after') die();
  },
};

async function main() {
  process.on('disconnect', die);
  const units = await openUnits({ units: sources, strategy });
  const cue = once(process, 'message');
  process.send!('ready');
  await cue;
  isArmed = true;
  await runInTransaction(async () => {
    for (const name of Object.keys(sources)) {
      await units.manager(name).query(`INSERT INTO note (id) VALUES ('x')`);
    }
  });
  await units.close();
}

void main();
