import { Inject, PersistenceContext, Scoped, Transactional } from 'typeorm-units';
import { Parts, type Part } from '../parts';
import { fieldsOf, type PartForm } from './input';

export interface Draft {
  /** As it was stored when the draft began. */
  readonly before: Part;
  readonly form: PartForm;
}

/** Edits a part over two pages, and stores nothing until the second is confirmed. */
@Scoped('conversation')
export class Editor {
  /** The methods below use it, so the part stays managed from one request to the next. */
  @Inject(PersistenceContext) private readonly context!: PersistenceContext;
  @Inject(Parts) private readonly parts!: Parts;
  draft: Draft | undefined;
  #saving: Promise<void> | undefined;

  /** Being read-only, it leaves the change pending. */
  @Transactional({ readOnly: true })
  async propose(id: number, form: PartForm): Promise<void> {
    this.context.clear();
    this.draft = this.#saving = undefined;
    const part = await this.parts.getById(id);
    this.draft = { before: { ...part }, form };
    Object.assign(part, fieldsOf(form), { version: form.version });
  }

  /** Rejects with `OptimisticLockError` if the part has changed. A second click gets the same answer. */
  confirm(): Promise<void> {
    return (this.#saving ??= this.context.flush());
  }
}
