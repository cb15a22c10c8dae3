import express, { type ErrorRequestHandler, type Request } from 'express';
import { Conversation, type Container } from 'typeorm-units';
import { Ledger } from '../ledger';
import { Orders } from '../orders';
import { Catalogue, Parts } from '../parts';
import { Cart, Receipts } from './cart';
import { editPages } from './edit-pages';
import { idOf, text, wholeNumber } from './input';
import { notFound, problemOf } from './problems';
import { link, render, renderProblem } from './render';

const PAGE_SIZE = 8;

export function pages(app: Container): express.Router {
  const [parts, catalogue] = [app.get(Parts), app.get(Catalogue)];
  const router = express.Router().use(express.urlencoded(), (request, _, next) => {
    request.body ??= {};
    next();
  });

  const isShopping = ({ session }: Request) => 'isShopping' in session;
  const receiptsOf = (request: Request) =>
    isShopping(request) ? app.get(Receipts).orderIds : new Map<string, number>();
  const beginCart = ({ session }: Request) => {
    // express-session sets its cookie only once the session holds something.
    Object.assign(session, { isShopping: true });
    return app.get(Conversation).begin();
  };

  router.get('/', async (request, response) => {
    const { query } = request;
    const [q, number] = [text(query.q), Math.max(1, wholeNumber(query.page ?? 1, 'page'))];
    // The cart's id goes into the address before the first add, so that Back still has it.
    // A client that keeps no cookie is sent on only once.
    const mayRedirect = isShopping(request) || !query.cid;
    if (beginCart(request) !== query.cid && mayRedirect) {
      return response.redirect(303, link(app, '/', { q, page: text(query.page) }));
    }
    const page = await catalogue.search(q, { page: number - 1, size: PAGE_SIZE });
    await render(app, response, 'catalogue', { ...page, q, number });
  });

  router.post('/cart/add', async (request, response) => {
    const { body } = request;
    const { id } = await parts.getById(wholeNumber(body.id, 'id'));
    beginCart(request);
    app.get(Cart).add(id);
    const back = link(app, '/', { q: text(body.q), page: text(body.page) });
    response.redirect(303, `${back}#part-${id}`);
  });

  router.post('/cart/remove', ({ body }, response) => {
    app.get(Cart).remove(wholeNumber(body.id, 'id'));
    response.redirect(303, link(app, '/cart'));
  });

  router.get('/cart', (_, response) => render(app, response, 'cart', { form: {} }));

  router.post('/checkout', async (request, response) => {
    const { body, query } = request;
    // The second click of two may come when the cart has ended.
    const placed = receiptsOf(request).get(text(query.cid));
    if (placed) return response.redirect(303, `/orders/${placed}`);

    const [cart, shownCents] = [app.get(Cart), wholeNumber(body.total, 'total')];
    const form = { customer: text(body.customer), email: text(body.email) };
    try {
      const { id } = await cart.buy(form, shownCents);
      response.redirect(303, `/orders/${id}`);
    } catch (error) {
      // After a 500 the order may exist, so the form is not offered again.
      const problem = problemOf(error);
      if (problem.status === 500) return renderProblem(response, problem);
      await render(app, response.status(problem.status), 'cart', { form, problem });
    }
  });

  router.get('/orders/:id', async (request, response) => {
    const id = idOf(request);
    if (![...receiptsOf(request).values()].includes(id)) notFound();
    const order = await app.get(Orders).getById(id, { relations: { lines: true } });
    const entries = await app.get(Ledger).findByOrderIdOrderByAccount(id);
    await render(app, response, 'order', { order, entries });
  });

  return router.use(editPages(app), notFound, showProblem);
}

const showProblem: ErrorRequestHandler = (error, _request, response, _next) =>
  renderProblem(response, problemOf(error));
