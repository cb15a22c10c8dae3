import { IsDefined, Length } from 'class-validator';
import {
  BeforeInsert,
  Column,
  Entity,
  JoinColumn,
  OneToOne,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { KINDS } from '../support/databases';
import { comparing, onBoth, outcome } from './comparing';

@Entity()
class Profile {
  @PrimaryGeneratedColumn() id!: number;
  @IsDefined() @OneToOne(() => Member, (member) => member.profile) member!: object;
}

@Entity()
class Member {
  @PrimaryGeneratedColumn() id!: number;
  @OneToOne(() => Profile, (profile) => profile.member, { cascade: true })
  @JoinColumn()
  profile!: Profile;
}

@Entity()
class Recovery {
  @PrimaryGeneratedColumn() id!: number;
  @Length(4, 8, { each: true }) @Column('simple-array') codes!: string[];

  @BeforeInsert() hash() {
    for (const [at, code] of this.codes.entries()) this.codes[at] = `hash-of-${code}`;
  }
}

describe.each(KINDS)('on %s, validation', (kind) => {
  const compare = comparing(kind, [Profile, Member, Recovery]);

  it('passes the inverse side of a one-to-one that the cascade links', async () => {
    const results = await compare(({ manager }) => outcome(manager.save(Member, { profile: {} })));
    expect(results).toEqual(onBoth('ok'));
  });

  it('passes a value that was valid until a listener hashed it in place', async () => {
    const results = await compare(({ manager }) =>
      outcome(manager.save(manager.create(Recovery, { codes: ['1234'] }))),
    );
    expect(results).toEqual(onBoth('ok'));
  });
});
