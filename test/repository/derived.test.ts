import fc from 'fast-check';
import { MoreThan } from 'typeorm';
import {
  CrudRepository,
  NonUniqueResultError,
  NoResultError,
  QueryArgumentError,
  QueryDerivationError,
} from 'typeorm-units';
import { KINDS } from '../support/databases';
import { failureOf } from '../support/timing';
import { Author, Book, collect, idsOf, LIBRARY, sortedIds, Tag, useUnit } from './library';

class Books extends CrudRepository(Book) {}
class Authors extends CrudRepository(Author) {}

const day = (n: number) => new Date(Date.UTC(2020, 0, n));

describe.each(KINDS)('derived methods on %s', (kind) => {
  const open = useUnit(kind, LIBRARY);

  async function stocked() {
    const opened = await open({ maxPageSize: 50 });
    const { manager, units, sent } = opened;
    await manager.save(Tag, [{ name: 'old' }, { name: 'sea' }]);
    await manager.save(Author, [
      { id: 1, name: 'Ann', address: { city: 'Oslo' } },
      { id: 2, name: 'Bo', address: { city: 'Rome' } },
    ]);
    const [old, sea] = [{ name: 'old' }, { name: 'sea' }];
    await manager.save(Book, [
      {
        id: 1,
        title: 'Dune',
        pages: 100,
        loggedIn: true,
        published: day(1),
        author: { id: 2 },
        tags: [old, sea],
      },
      { id: 2, title: 'dune II', pages: 200, published: day(2), author: { id: 1 }, tags: [sea] },
      {
        id: 3,
        title: 'Emma',
        pages: 300,
        termsAndConditions: 'x',
        published: day(3),
        author: { id: 1 },
      },
      { id: 4, title: null, pages: null },
    ]);
    sent.length = 0;
    return { ...opened, books: units.repository(Books) as any };
  }

  describe('that only read', () => {
    let books: any, sent: string[], units: any;
    beforeAll(async () => ({ books, sent, units } = await stocked()));
    afterAll(() => units.close());

    it.each([
      ['Title', ['Dune'], [1]],
      ['TitleIs', ['dune'], []],
      ['TitleEquals', ['Emma'], [3]],
      ['TitleIsEquals', [null], [4]],
      ['TitleIgnoreCase', ['dUNE'], [1]],
      ['TitleNot', ['Dune'], [2, 3]],
      ['TitleIsNot', [null], [1, 2, 3]],
      ['TitleNotEqual', ['Emma'], [1, 2]],
      ['PagesLessThan', [200], [1]],
      ['PagesLessThanEqual', [200], [1, 2]],
      ['PagesLessThanEquals', [200], [1, 2]],
      ['PagesIsGreaterThan', [200], [3]],
      ['PagesGreaterThanEqual', [200], [2, 3]],
      ['PagesGreaterThanEquals', [200], [2, 3]],
      ['PublishedBefore', [day(2)], [1]],
      ['PublishedAfter', [day(2)], [3]],
      ['Published', [day(2)], [2]],
      ['PagesBetween', [100, 200], [1, 2]],
      ['TitleNull', [], [4]],
      ['TitleIsNotNull', [], [1, 2, 3]],
      ['LoggedInTrue', [], [1]],
      ['LoggedInIsFalse', [], [2, 3, 4]],
      ['LoggedIn', [true], [1]],
      ['LoggedInIn', [[true]], [1]],
      ['PagesIn', [[100, 300]], [1, 3]],
      ['PagesIn', [[]], []],
      ['PagesNotIn', [[100]], [2, 3]],
      ['PagesNotIn', [[]], [1, 2, 3, 4]],
      ['PublishedIn', [new Set([day(1)])], [1]],
      ['TitleInIgnoreCase', [['DUNE', 'emma']], [1, 3]],
      ['TitleNotInIgnoreCase', [['DUNE']], [2, 3]],
      ['TitleLike', ['D_n%'], [1]],
      ['TitleLike', ['Dune\\'], []],
      ['TitleNotLike', ['D%'], [2, 3]],
      ['TitleLikeIgnoreCase', ['d%'], [1, 2]],
      ['TitleStartingWith', ['du'], [2]],
      ['TitleEndingWith', ['II'], [2]],
      ['TitleContaining', ['un'], [1, 2]],
      ['TitleNotContaining', ['un'], [3]],
      ['TitleContainingIgnoreCase', ['MM'], [3]],
      ['TermsAndConditions', ['x'], [3]],
      ['TitleOrPagesAndLoggedInTrue', ['Emma', 200], [3]],
      ['AuthorName', ['Ann'], [2, 3]],
      ['Author_Address_City', ['Rome'], [1]],
      ['AuthorId', [2], [1]],
      ['Author', [{ id: 1 }], [2, 3]],
      ['AuthorIsNull', [], [4]],
      ['AuthorNameOrTitleNull', ['Bo'], [1, 4]],
      ['TagsNameIn', [['old', 'sea']], [1, 2]],
      ['TagsNameOrPages', ['old', 300], [1, 3]],
    ])('findBy%s(%j) matches %j, as do countBy and existsBy', async (name, args, ids) => {
      expect(sortedIds(await books[`findBy${name}`](...args))).toEqual(ids);
      expect(await books[`countBy${name}`](...args)).toBe(ids.length);
      expect(await books[`existsBy${name}`](...args)).toBe(ids.length > 0);
    });

    it('gives the result that the verb names', async () => {
      expect(idsOf(await books.findAllByPagesNotNullOrderByLoggedInAscPagesDesc())).toEqual([
        3, 2, 1,
      ]);
      expect(idsOf(await books.findTop2ByOrderByIdDesc())).toEqual([4, 3]);
      expect(await books.findOneByPages(100)).toBeInstanceOf(Book);
      expect(await books.findOneByPages(1)).toBeNull();
      expect((await books.getByPages(200)).id).toBe(2);
      expect((await books.findFirstByAuthorNameOrderByPagesDesc('Ann')).id).toBe(3);
      expect(await books.findFirstByPages(1)).toBeNull();
      expect(idsOf(await collect(books.streamByPagesLessThanOrderByPagesDesc(300)))).toEqual([
        2, 1,
      ]);
      expect(await failureOf(books.getByPages(1))).toBeInstanceOf(NoResultError);
      for (const name of ['findOneByAuthorName', 'getByAuthorName']) {
        expect(await failureOf(books[name]('Ann'))).toBeInstanceOf(NonUniqueResultError);
      }
    });

    it('has the built-in reads', async () => {
      expect([(await books.findById(1)).title, await books.findById(9)]).toEqual(['Dune', null]);
      expect(await failureOf(books.getById(9))).toBeInstanceOf(NoResultError);
      expect(sortedIds(await books.findAllById([3, 9, 1, 3]))).toEqual([1, 3]);
      expect([await books.existsById(1), await books.existsById(9)]).toEqual([true, false]);
      expect([await books.count(), await books.count({ tags: { name: MoreThan('a') } })]).toEqual([
        4, 2,
      ]);
      expect(sortedIds(await books.findAll([{ pages: MoreThan(200) }, { id: 1 }]))).toEqual([1, 3]);
      expect(await books.findAll()).toHaveLength(4);
    });

    it('pages entities, not joined rows, and breaks ties by the key', async () => {
      const page = await books.findPageByTagsNameIn(['old', 'sea'], { page: 1, size: 1 });
      expect({ ...page, items: idsOf(page.items) }).toEqual({
        items: [2],
        total: 2,
        page: 1,
        size: 1,
      });
      const sorted = await books.findPage({ page: 0, size: 3, sort: { loggedIn: 'desc' } });
      expect([idsOf(sorted.items), sorted.total]).toEqual([[1, 2, 3], 4]);
      expect(await books.findPage({ page: 7, size: 3 })).toMatchObject({ items: [], total: 4 });
      const [request, where] = [
        { page: 0, size: 1, sort: { author: { name: 'ASC' } } },
        { pages: MoreThan(0) },
      ];
      for (const args of [
        [request, where],
        [where, request],
      ]) {
        expect(await books.findPage(...args)).toMatchObject({ items: [{ id: 2 }], total: 3 });
      }
    });

    it('drops no row when it sorts through an optional relation', async () => {
      expect(await books.findByOrderByAuthorAddressCityDesc()).toHaveLength(4);
      const { items } = await books.findPage({ page: 0, size: 9, sort: { 'author.name': 'ASC' } });
      expect(items).toHaveLength(4);
    });

    it('takes a list longer than the driver has parameters', async () => {
      const ids = Array.from({ length: 70_000 }, (_, index) => index + 3);
      expect(sortedIds(await books.findByIdIn(ids))).toEqual([3, 4]);
      expect(await books.countByIdNotIn(ids)).toBe(2);
      expect(await collect(books.streamByIdIn(ids))).toHaveLength(2);
    });

    it.each([
      ['findByTitle', [undefined], /single value for 'title', but got undefined/],
      ['findByTitle', [], /takes 1 argument, but got 0/],
      ['findByTitleNull', ['x'], /takes 0 arguments/],
      ['findByTitle', [{ _type: 'not' }], /got an object/],
      ['findByTitle', [['a']], /got an array/],
      ['findByPages', [MoreThan(1)], /got an object/],
      ['findByPages', [NaN], /got NaN/],
      ['findByPublished', [new Date(NaN)], /invalid date/],
      ['findByLoggedIn', ['true'], /true or false/],
      ['findByPagesLessThan', [null], /got null/],
      ['findByPagesIn', [1], /needs an array/],
      ['findByPagesIn', [[1, undefined]], /got undefined/],
      ['findByTitleContaining', [7], /needs text/],
      ['findByAuthor', [{ id: {} }], /got an object/],
      ['deleteByTitle', [undefined], /got undefined/],
      ['findById', [undefined], /got undefined/],
      ['findById', [{ id: 1 }], /got an object/],
      ['deleteById', [{}], /got an object/],
      ['findAll', ['id = 1'], /where/],
      ['save', [Promise.resolve({})], /got a promise/],
      ['remove', [{}], /has its key/],
      ['findPage', [{ page: -1, size: 1 }], /page that is a whole number/],
      ['findPage', [{ page: 0, size: 51 }], /1 to 50/],
      ['findPage', [{ page: 0, size: 1, srot: {} }], /Did you mean 'sort'/],
      ['findPage', [{ page: 0, size: 1, sort: { id: 'ASC; --' } }], /'ASC' or 'DESC'/],
    ])('%s(%j) is refused before any SQL', async (name, args, message) => {
      sent.length = 0;
      const error = await failureOf(books[name](...args));
      expect(error).toBeInstanceOf(QueryArgumentError);
      expect([error.message, sent]).toEqual([expect.stringMatching(message), []]);
    });

    it.each([
      [{ titel: 'ASC' }, /Did you mean 'title'/],
      [{ 'id; drop table book': 'ASC' }, /not a selected property/],
      [{ secret: 'ASC' }, /not a selected property/],
      [{ tags: { name: 'ASC' } }, /many values/],
    ])('refuses the sort %j', async (sort, message) => {
      const error = await failureOf(books.findPage({ page: 0, size: 1, sort }));
      expect(error).toBeInstanceOf(QueryDerivationError);
      expect(error.message).toMatch(message);
    });
  });

  it('deletes in one statement, also through a relation', async () => {
    const { books, sent, units } = await stocked();
    expect(await books.deleteByPagesGreaterThan(200)).toBe(1);
    expect(await books.deleteByAuthorAddressCity('Oslo')).toBe(1);
    expect([await books.deleteById(4), await books.deleteById(4)]).toEqual([1, 0]);
    expect(sent).toHaveLength(4);
    expect(await books.removeByTagsName('old')).toBe(1);
    expect([await books.count(), await units.repository(Authors).count()]).toEqual([0, 2]);
  });

  it('streams each row once and in order, with nulls, ties and rows deleted on the way', async () => {
    const { units, sent } = await open();
    const books = units.repository(Books) as any;
    const rows = Array.from({ length: 1300 }, (_, id) => ({ id, pages: id % 2 ? null : id % 7 }));
    await books.saveAll(rows);
    for (const order of ['PagesAsc', 'PagesDesc']) {
      const expected = idsOf(await books[`findByOrderBy${order}IdAsc`]());
      expect(idsOf(await collect(books[`streamByOrderBy${order}`]()))).toEqual(expected);
    }
    sent.length = 0;
    let seen = 0;
    for await (const { id } of books.streamByIdNotNull()) {
      if (seen++ === 0) expect(sent).toHaveLength(1);
      if (id % 100 === 0) await books.deleteById(id);
    }
    expect(seen).toBe(1300);
    expect([await books.removeByIdNotNull(), await books.count()]).toEqual([1287, 0]);
  });

  it('keeps quotes, wildcards, placeholders and emoji as data', async () => {
    const books = (await open()).units.repository(Books) as any;
    const titles = [
      "'",
      '"',
      '%',
      '_',
      '\\',
      '\\%',
      ':v0',
      ':name',
      '$1',
      '?',
      '*',
      '[a]',
      '😀',
      '',
      'a',
      "'; --",
    ];
    await books.saveAll(titles.map((title, id) => ({ id, title })));
    for (const [id, text] of titles.entries()) {
      const having = (test: (title: string) => boolean) =>
        titles.flatMap((t, i) => (test(t) ? i : []));
      expect(idsOf(await books.findByTitle(text))).toEqual([id]);
      expect(idsOf(await collect(books.streamByTitleIn([text])))).toEqual([id]);
      expect(sortedIds(await books.findByTitleContaining(text))).toEqual(
        having((t) => t.includes(text)),
      );
      expect(sortedIds(await books.findByTitleStartingWith(text))).toEqual(
        having((t) => t.startsWith(text)),
      );
      expect(sortedIds(await books.findByTitleEndingWith(text))).toEqual(
        having((t) => t.endsWith(text)),
      );
    }
  });

  it('gives what filtering the same rows in memory gives', async () => {
    const books = (await open()).units.repository(Books) as any;
    const text = fc.string({ unit: fc.constantFrom(...'aAb%_\\*'), maxLength: 3 });
    const number = fc.integer({ min: 0, max: 5 });
    const row = fc.record({
      title: fc.option(text),
      pages: fc.option(number),
      loggedIn: fc.boolean(),
    });
    const rows = fc.sample(row, { seed: 5, numRuns: 80 }).map((values, id) => ({ id, ...values }));
    await books.saveAll(rows.map((values) => ({ ...values })));

    const term = (
      name: string,
      args: fc.Arbitrary<any>[],
      test: (row: any, ...args: any[]) => boolean,
    ) =>
      fc
        .tuple(...args)
        .map((values) => ({ name, values, test: (row: any) => test(row, ...values) }));
    const onTitle = (name: string, test: (title: string, text: string) => boolean) =>
      term(`Title${name}`, [text], (r, t) => r.title !== null && test(r.title, t));
    const onPages = (name: string, args: fc.Arbitrary<any>[], test: (...args: any[]) => boolean) =>
      term(`Pages${name}`, args, (r, ...values) => r.pages !== null && test(r.pages, ...values));
    const condition = fc.oneof(
      term('Title', [fc.option(text)], (r, t) => r.title === t),
      term('PagesNot', [fc.option(number)], (r, n) => r.pages !== null && r.pages !== n),
      term('PagesNull', [], (r) => r.pages === null),
      term('LoggedInFalse', [], (r) => !r.loggedIn),
      term(
        'PagesNotIn',
        [fc.array(number)],
        (r, l) => !l.length || (r.pages !== null && !l.includes(r.pages)),
      ),
      onPages('In', [fc.array(number)], (p, list) => list.includes(p)),
      onPages('LessThan', [number], (p, n) => p < n),
      onPages('GreaterThanEqual', [number], (p, n) => p >= n),
      onPages('Between', [number, number], (p, a, b) => p >= a && p <= b),
      onTitle('StartingWith', (a, b) => a.startsWith(b)),
      onTitle('NotContaining', (a, b) => !a.includes(b)),
      onTitle('EndingWithIgnoreCase', (a, b) => a.toLowerCase().endsWith(b.toLowerCase())),
    );
    const few = { minLength: 1, maxLength: 3 };
    const property = fc.asyncProperty(fc.array(fc.array(condition, few), few), async (groups) => {
      const name = groups.map((group) => group.map((c) => c.name).join('And')).join('Or');
      const args = groups.flat().flatMap((c) => c.values);
      const ids = idsOf(rows.filter((r) => groups.some((group) => group.every((c) => c.test(r)))));
      expect(idsOf(await books[`findBy${name}OrderByIdAsc`](...args))).toEqual(ids);
      expect(idsOf(await collect(books[`streamBy${name}`](...args)))).toEqual(ids);
      expect(await books[`countBy${name}`](...args)).toBe(ids.length);
    });
    await fc.assert(property, { seed: 5, numRuns: 150 });
  });
});
