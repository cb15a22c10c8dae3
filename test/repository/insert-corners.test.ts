import {
  BeforeInsert,
  Column,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { CrudRepository } from 'typeorm-units';
import { KINDS } from '../support/databases';
import { BY_TYPEORM, useUnit } from './library';

@Entity('shelf')
class Shelf {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar') name!: string;
  @OneToMany(() => Jar, (jar) => jar.shelf, { cascade: true }) jars!: Jar[];
}

@Entity('jar')
class Jar {
  @PrimaryGeneratedColumn() id!: number;
  @Column('int') size!: number | (() => string);
  @ManyToOne(() => Shelf, (shelf) => shelf.jars) shelf?: Shelf;

  @BeforeInsert()
  forget() {
    if (!this.shelf) return;
    this.shelf = undefined;
    if (this.size === 2) this.size = () => '1 + 1';
  }
}

describe.each(KINDS)("a repository's insert on %s does as the manager's", (kind) => {
  const open = useUnit(kind, [Shelf, Jar]);
  const jarOf = (size: number) => Object.assign(new Jar(), { size, shelf: { id: 1 } });

  test.each<[string, any, () => object]>([
    ['if a listener unsets a relation', Jar, () => jarOf(1)],
    ['if it also sets SQL as a value', Jar, () => jarOf(2)],
  ])('%s', async (_, type, make) => {
    const outcomeOf = async (isFast: boolean) => {
      const { units, manager, database } = await open();
      await manager.insert(Shelf, { name: 'a' });
      const repository = units.repository(class extends CrudRepository(type) {});
      const saved = isFast ? repository.save(make()) : manager.save(type, make(), BY_TYPEORM);
      const error = await saved.then(() => undefined, String);
      await units.close();
      return { error, jars: await database.query('SELECT * FROM jar') };
    };
    expect(await outcomeOf(true)).toEqual(await outcomeOf(false));
  });
});
