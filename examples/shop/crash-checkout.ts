// The process that crash-demo.ts starts: an ordinary checkout, under a strategy that is fatal.
import { jta, type TransactionStrategy } from 'typeorm-units';
import config from '../../ormconfig';
import { Checkout } from './checkout';
import { Parts } from './parts';
import { openShop } from './shop';

const dieBetweenPhases: TransactionStrategy = {
  twoPhase: true,
  commit(branches) {
    // The first branch decides: it commits after the others have prepared, and before they commit.
    const decider = branches[0]!;
    const commit = decider.commit.bind(decider);
    decider.commit = async () => {
      await commit();
      process.kill(process.pid, 'SIGKILL');
    };
    return jta.commit(branches);
  },
};

async function main(): Promise<void> {
  await using app = await openShop({ ...config, strategy: dieBetweenPhases });
  const part = (await app.get(Parts).findOneBySku('GEAR-24'))!;
  const buyer = { customer: 'Unlucky customer', email: 'unlucky@example.com' };
  await app.runInRequest(() => app.get(Checkout).place(buyer, [{ part, quantity: 2 }]));
}

void main();
