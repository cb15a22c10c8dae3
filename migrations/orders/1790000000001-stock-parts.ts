import type { MigrationInterface, QueryRunner } from 'typeorm';

export class StockParts1790000000001 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    await runner.query(`
      INSERT INTO parts (sku, name, price_cents, stock, version) VALUES
        ('BEARING-608', 'Ball bearing, 8 mm', 340, 120, 1),
        ('GEAR-24', 'Brass gear, 24 teeth', 1290, 35, 1),
        ('BOLT-M8', 'Carriage bolt, M8', 85, 900, 1),
        ('SPRING-40', 'Coil spring, 40 mm', 215, 4, 1),
        ('WASHER-8', 'Copper washer, 8 mm', 20, 2000, 1),
        ('NUT-M8', 'Dome nut, M8', 45, 640, 1),
        ('GEAR-60', 'Drive gear, 60 teeth', 2850, 12, 1),
        ('BOLT-M12', 'Flange bolt, M12', 160, 0, 1),
        ('NUT-M12', 'Lock nut, M12', 60, 480, 1),
        ('BEARING-6204', 'Roller bearing, 20 mm', 975, 58, 1),
        ('WASHER-12', 'Steel washer, 12 mm', 15, 3000, 1),
        ('SPRING-90', 'Valve spring, 90 mm', 460, 75, 1)`);
  }

  // By now they are the shopkeeper's data.
  async down(): Promise<void> {}
}
