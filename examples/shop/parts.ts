import { IsInt, Matches, Max, Min } from 'class-validator';
import { Column, Entity, PrimaryGeneratedColumn, Unique, VersionColumn } from 'typeorm';
import { CrudRepository, Inject, ModifiedBy, Query, Transactional, Unit } from 'typeorm-units';
import type { Page, PageRequest } from 'typeorm-units';
import { Admin } from './admin';

export const SKU = /^[A-Z0-9-]{1,20}$/;
/** One line of up to 80 characters, not all of them blank. */
export const NAME = /^(?=.*\S)\P{Cc}{1,80}$/u;
const price = { message: 'Enter a price from €0.01 to €10,000.00.' };
const stock = { message: 'Enter a whole number from 0 to 1,000,000.' };

@Entity('parts')
@Unique('parts_sku_key', ['sku'])
export class Part {
  @PrimaryGeneratedColumn()
  id!: number;

  @Column('text')
  @Matches(SKU, { message: 'Enter up to 20 capital letters, digits or dashes.' })
  sku!: string;

  @Column('text')
  @Matches(NAME, { message: 'Enter a name of up to 80 characters.' })
  name!: string;

  @Column('integer', { name: 'price_cents' })
  @IsInt(price)
  @Min(1, price)
  @Max(1_000_000, price)
  priceCents!: number;

  @Column('integer')
  @IsInt(stock)
  @Min(0, stock)
  @Max(1_000_000, stock)
  stock!: number;

  @VersionColumn({ type: 'integer' })
  version!: number;

  @Column('text', { name: 'modified_by', nullable: true })
  @ModifiedBy()
  modifiedBy!: string | null;
}

export type PartFields = Pick<Part, 'sku' | 'name' | 'priceCents' | 'stock'>;

@Unit('orders')
export abstract class Parts extends CrudRepository(Part) {
  abstract findOneBySku(sku: string): Promise<Part | null>;

  abstract findPageByNameContainingIgnoreCaseOrderByName(
    text: string,
    request: PageRequest<Part>,
  ): Promise<Page<Part>>;

  // It raises the version, so that an edit which began before the sale cannot put the stock back.
  @Query(
    `UPDATE parts SET stock = stock - :quantity, version = version + 1
     WHERE id = :id AND stock >= :quantity`,
    { result: 'affected' },
  )
  abstract takeFromStock: (parameters: { id: number; quantity: number }) => Promise<number>;
}

export class Catalogue {
  @Inject(Parts) private readonly parts!: Parts;

  search(text: string, request: PageRequest<Part>): Promise<Page<Part>> {
    // No name has a control character, and PostgreSQL refuses to look for NUL.
    const printable = text.replace(/\p{Cc}/gu, ' ');
    return this.parts.findPageByNameContainingIgnoreCaseOrderByName(printable, request);
  }

  /** Rejects with `OptimisticLockError` if the part is no longer at `version`. */
  @Transactional()
  async update(id: number, version: number, fields: Partial<PartFields>): Promise<Part> {
    const part = await this.parts.getById(id);
    return this.parts.save(Object.assign(part, fields, { version }));
  }

  @Admin()
  @Transactional()
  async remove(id: number): Promise<void> {
    await this.parts.remove(await this.parts.getById(id));
  }
}
