import { Inject, Injectable } from '@nestjs/common';
import { PersistenceContext } from 'typeorm-units';
import { UnitsModule } from 'typeorm-units/nest';
import { start } from '../integration/nest-support';

it('Nest refuses an injected context, whose changes no transaction would write', async () => {
  @Injectable()
  class Wizard {
    @Inject(PersistenceContext) context!: PersistenceContext;
  }
  const units = { main: { type: 'better-sqlite3', database: ':memory:' } } as const;
  await expect(
    start({ imports: [UnitsModule.forRoot({ units })], providers: [PersistenceContext, Wizard] }),
  ).rejects.toThrow(/Wizard: in Nest, .* pass it to runInTransaction/);
});
