// A user's program: the main job, checked against what the databases hold afterwards.
import assert from 'node:assert/strict';
import { Column, Entity, PrimaryColumn, type EntityManager } from 'typeorm';
import {
  createContainer,
  defineConfig,
  Inject,
  openUnits,
  Transactional,
  Unit,
} from 'typeorm-units';

@Entity()
class Line {
  @PrimaryColumn('integer') id!: number;
  @Column('integer') amount!: number;
}

class Ledger {
  @Unit('ledger') private readonly manager!: EntityManager;

  @Transactional()
  async book(line: Line): Promise<void> {
    await this.manager.insert(Line, line);
    if (line.amount < 0) throw new RangeError('The amount is negative.');
  }
}

class Checkout {
  @Unit('orders') private readonly manager!: EntityManager;
  @Inject(Ledger) private readonly ledger!: Ledger;

  @Transactional()
  async place(line: Line): Promise<void> {
    await this.manager.insert(Line, line);
    await this.ledger.book(line);
  }
}

async function main(folder: string, url: string | undefined): Promise<void> {
  const schema = { entities: [Line], synchronize: true };
  const sqlite = (name: string) =>
    ({ type: 'better-sqlite3', database: `${folder}/${name}.db` }) as const;
  const config = defineConfig({
    units: {
      orders: url ? { type: 'postgres', url, ...schema } : { ...sqlite('orders'), ...schema },
      ledger: { ...sqlite('ledger'), ...schema },
    },
    strategy: url ? 'jta' : 'resource-local',
  });

  const app = await createContainer(config, { beans: [Checkout] });
  await app.get(Checkout).place({ id: 1, amount: 120 });
  await assert.rejects(app.get(Checkout).place({ id: 2, amount: -1 }), RangeError);
  await app.close();

  const units = await openUnits(config);
  for (const unit of ['orders', 'ledger']) {
    const rows: unknown = await units.manager(unit).query('SELECT id, amount FROM line');
    assert.deepEqual(rows, [{ id: 1, amount: 120 }]);
  }
  await units.close();
  console.log(`closed ${typeof require === 'undefined' ? 'module' : 'commonjs'}`);
}

void main(process.argv[2]!, process.argv[3]);
