import { Check, Column, Entity, PrimaryColumn } from 'typeorm';

@Entity('orders')
export class Order {
  @PrimaryColumn() id!: string;
  @Column() total!: number;
}

@Entity('entry')
@Check('amount > 0')
export class Entry {
  @PrimaryColumn() id!: string;
  @Column() amount!: number;
  @Column() currency!: string;
}
