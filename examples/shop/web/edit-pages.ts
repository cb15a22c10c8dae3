import express, { type Response } from 'express';
import { Conversation, OptimisticLockError, type Container } from 'typeorm-units';
import { language } from '../language';
import { Catalogue, Parts, type Part } from '../parts';
import { Editor } from './editor';
import { fieldsOf, idOf, partFormOf, type PartForm } from './input';
import { problemOf } from './problems';
import { link, render } from './render';

export function editPages(app: Container): express.Router {
  const [parts, catalogue] = [app.get(Parts), app.get(Catalogue)];
  const router = express.Router();

  async function save(response: Response, id: number, form: PartForm, work: Promise<unknown>) {
    try {
      await work;
      response.redirect(303, link(app, `/parts/${id}`, { saved: 'yes' }));
    } catch (error) {
      const [problem, part] = [problemOf(error), await parts.getById(id)];
      // Once the editor has been shown what is stored, saving again overwrites it knowingly.
      const theirs = error instanceof OptimisticLockError ? formOf(part) : undefined;
      const { version } = theirs ?? form;
      const shown = { part, problem, theirs, form: { ...form, version } };
      await render(app, response.status(problem.status), 'part', shown);
    }
  }

  router.get('/parts/:id', async (request, response) => {
    const part = await parts.getById(idOf(request));
    const { draft } = app.get(Editor);
    const isResumed = 'draft' in request.query && draft?.before.id === part.id;
    const form = isResumed ? draft.form : formOf(part);
    await render(app, response, 'part', { part, form, isSaved: 'saved' in request.query });
  });

  router.post('/parts/:id', (request, response) => {
    const [id, form] = [idOf(request), partFormOf(request)];
    return save(response, id, form, catalogue.update(id, form.version, fieldsOf(form)));
  });

  router.post('/parts/:id/review', async (request, response) => {
    const id = idOf(request);
    await app.get(Editor).propose(id, partFormOf(request));
    // express-session sets its cookie only once the session holds something.
    Object.assign(request.session, { isShopping: true });
    app.get(Conversation).begin();
    response.redirect(303, link(app, `/parts/${id}/review`));
  });

  router.all(['/parts/:id/review', '/parts/:id/confirm'], (request, response, next) => {
    const id = idOf(request);
    if (app.get(Editor).draft?.before.id === id) next();
    else response.redirect(303, link(app, `/parts/${id}`));
  });

  router.get('/parts/:id/review', (_, response) => {
    const { before, form } = app.get(Editor).draft!;
    return render(app, response, 'review', { part: before, before: formOf(before), form });
  });

  router.post('/parts/:id/confirm', (request, response) => {
    const editor = app.get(Editor);
    return save(response, idOf(request), editor.draft!.form, editor.confirm());
  });

  return router;
}

function formOf({ name, priceCents, stock, version }: Part): PartForm {
  const plain = { minimumFractionDigits: 2, useGrouping: false };
  return {
    name,
    priceCents: (priceCents / 100).toLocaleString(language(), plain),
    stock: `${stock}`,
    version,
  };
}
