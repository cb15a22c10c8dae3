import { EventEmitter, once } from 'node:events';
import { Observes } from 'typeorm-units';
import { OrderPlaced } from './checkout';
import { inLanguage, t } from './language';

/** Prints what a real shop would send. */
export class Mailer {
  readonly #outbox = new EventEmitter();

  /** The event is stored with the order, so a crash delays the mail and cannot lose it. */
  @Observes(OrderPlaced, { during: 'after-commit', durable: 'confirm-order' })
  confirm({ order, language }: OrderPlaced): void {
    const text = inLanguage(language, () =>
      t('Order {{id}} is confirmed: {{totalCents, euros}}', order),
    );
    console.log(`  mail to ${order.email}: ${text}`);
    this.#outbox.emit('sent');
  }

  /** For the demos. It gives up after a while, since another process may take the job. */
  async nextMail(): Promise<void> {
    await once(this.#outbox, 'sent', { signal: AbortSignal.timeout(10_000) }).catch(() => {});
  }
}
