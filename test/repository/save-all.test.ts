import {
  AfterInsert,
  AfterUpdate,
  BeforeInsert,
  Column,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  VersionColumn,
} from 'typeorm';
import { CrudRepository, runInTransaction } from 'typeorm-units';
import { KINDS } from '../support/databases';
import { useUnit } from './library';

let heard: string[] = [];

@Entity()
class Label {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar') name!: string;
}

@Entity()
class Item {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar') name!: string;
  @VersionColumn({ type: 'int' }) version!: number;
  @ManyToOne(() => Item, (item) => item.children) parent?: Item;
  @OneToMany(() => Item, (item) => item.parent) children?: Item[];
  @OneToOne(() => Item, (item) => item.previous) @JoinColumn() next?: Item;
  @OneToOne(() => Item, (item) => item.next) previous?: Item;
  @ManyToOne(() => Label, { cascade: true }) label?: Label;
  @ManyToMany(() => Label, { cascade: true }) @JoinTable({ name: 'link' }) labels?: Label[];

  @BeforeInsert() before() {
    heard.push(`before ${this.name}`);
  }
  @AfterInsert() @AfterUpdate() after() {
    heard.push(`after ${this.name}`);
  }
}

@Entity()
class Step {
  @PrimaryColumn('int') id!: number;
  @ManyToOne(() => Step) next?: Step;
}

// The wider the table, the fewer rows fit into a statement.
for (let n = 0; n < 28; n++) Column('int', { nullable: true })(Step.prototype, `unused${n}`);

const label = (name: string) => Object.assign(new Label(), { name });

/** One list has them all, each between its two ends. */
function tangled() {
  const items = Array.from({ length: 520 }, (_, n) => Object.assign(new Item(), { name: `${n}` }));
  const far = (n: number) => items[items.length - 1 - n];
  items[0].parent = far(0);
  far(1).parent = items[1];
  [items[2].parent, far(2).parent] = [far(2), items[2]];
  items[3].children = [far(3), items[4]];
  far(5).children = [items[5]];
  items[6].previous = far(6);
  items[7].label = far(7).label = label('shared');
  items[8].labels = far(8).labels = [items[7].label, label('second')];
  return [...items, items[9]];
}

describe.each(KINDS)('saveAll of more than one batch on %s', (kind) => {
  const open = useUnit(kind, [Label, Item, Step]);

  it('gives the objects, rows and events of one manager.save', async () => {
    async function play(isOurs: boolean) {
      const { units, manager, database } = await open();
      const repository = units.repository(class extends CrudRepository(Item) {});
      const save = (all: Item[]) => (isOurs ? repository.saveAll(all) : manager.save(Item, all));
      const trace: unknown[] = [];
      const look = async (items: Item[]) => {
        trace.push(items.map(({ id, version, label }) => [id, version, label?.id]));
        for (const table of ['item', 'label', 'link'])
          trace.push(await database.query(`SELECT * FROM ${table} ORDER BY 1, 2`));
      };
      heard = [];
      const items = tangled();
      await look(await save(items));

      items.pop();
      items[3].children = [items[517]];
      items[519].parent = Object.assign(new Item(), { name: 'late' });
      items[10].label = { ...items[7].label!, name: 'first copy' };
      items[7].label = items[512].label = { ...items[7].label!, name: 'second copy' };
      await look(await save([...items, items[519].parent]));
      await units.close();
      return { trace, heard };
    }
    const ours = await play(true);
    expect(ours).toEqual(await play(false));
    expect((ours.trace[1] as any[])[0]).toMatchObject({ name: '0', parentId: 520 });
  });

  it('takes the keys out of all objects after a rollback', async () => {
    const { units } = await open();
    const items = tangled();
    const failing = runInTransaction(async () => {
      await units.repository(class extends CrudRepository(Item) {}).saveAll(items);
      throw new Error('boom');
    });
    await expect(failing).rejects.toThrow('boom');
    expect(items.filter(({ id, label }) => id ?? label?.id)).toEqual([]);
  });

  it('stores a chain of given keys that is too long for one statement', async () => {
    const { units, manager, sent } = await open();
    const length = 1010;
    const steps = Array.from({ length }, (_, id) => ({ id }) as Step);
    steps.forEach((step, at) => (step.next = steps[at + 1]));
    await units.repository(class extends CrudRepository(Step) {}).saveAll(steps);
    expect(sent.filter((sql) => sql.startsWith('INSERT'))).toHaveLength(2);
    expect(await manager.countBy(Step, { next: { id: length - 1 } })).toBe(1);
    expect(await manager.count(Step)).toBe(length);
  });
});
