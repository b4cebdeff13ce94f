// The pages that list people: a group, and the results of a search.
import { h } from './dom.js';
import { ask, GatewayError } from './gateway.js';
import { blank, CARD, cards, chips, counted, heading, nameOf, notFound, panel, quiet } from './parts.js';

const PAGE = `fragment Page on PersonConnection { nodes { ...Card } pageInfo { hasNextPage endCursor } } ${CARD}`;

const GROUP = `query ($key: ID!, $after: String) {
  group: node(id: $key) {
    ... on Group {
      id rdn cn description
      memberOf { id rdn cn description }
      people(nested: true, orderBy: [{ field: cn }], first: 48, after: $after) { totalCount ...Page }
    }
  }
} ${PAGE}`;

const SEARCH = `query ($key: String!, $after: String) {
  people(text: $key, first: 48, after: $after) { ...Page }
} ${PAGE}`;

/** The functions that read a list. `listIn` finds the list in the data of `query`. */
function paginated(query, listIn) {
  /** Resolves to `answer` with the next page added. */
  async function loadMore(answer, { key, signal }) {
    const after = listIn(answer.data).pageInfo.endCursor;
    const { data, errors } = await ask(query, { key, after }, signal);
    const next = listIn(data);
    if (!next) throw new GatewayError(errors[0] ?? { message: 'The list no longer exists.' });
    const longer = structuredClone(answer);
    const list = listIn(longer.data);
    list.nodes.push(...next.nodes);
    list.pageInfo = next.pageInfo;
    longer.errors.push(...errors);
    return longer;
  }

  /** Reads as many pages as are on show, so that a live update keeps the reader's place. */
  async function load({ key, pages, signal }) {
    let answer = await ask(query, { key }, signal);
    for (let page = 1; page < pages && listIn(answer.data)?.pageInfo.hasNextPage; page++) {
      answer = await loadMore(answer, { key, signal });
    }
    return answer;
  }

  return { isList: true, load, loadMore };
}

const listed = ({ nodes, pageInfo }, label, showMore) => [
  cards(nodes, label),
  pageInfo.hasNextPage && h('button', { id: 'more', class: 'button', onclick: showMore }, 'Show more'),
];

export const groupPage = {
  ...paginated(GROUP, ({ group }) => group?.people),
  render({ group }, { showMore }) {
    if (!group?.id) return notFound('group');
    const { people, memberOf } = group;
    return h(
      'div',
      { class: 'stack' },
      h('hgroup', {}, heading(nameOf(group)), quiet(group.description)),
      people &&
        panel(
          people.totalCount ? counted(people.totalCount, 'person', 'people') : 'People',
          people.nodes.length > 0 ? listed(people, 'Members', showMore) : quiet('Nobody is in this group.'),
        ),
      memberOf?.length > 0 && panel('Part of', chips(memberOf)),
    );
  },
};

export const searchPage = {
  ...paginated(SEARCH, ({ people }) => people),
  render({ people }, { key, showMore }) {
    if (people.nodes.length === 0) {
      return blank(
        'search',
        `Nobody matches “${key}”`,
        quiet('Try the start of a name, username or email address.'),
      );
    }
    return h(
      'div',
      { class: 'stack' },
      heading(`Results for “${key}”`),
      panel('People', listed(people, 'Results', showMore)),
    );
  },
};
