// The pages that list people: a group, and the results of a search.
import { h } from './dom.js';
import { choicesIn, CHOSEN, FACET_VARIABLES, facetFields, isFacetError, withFacets } from './facets.js';
import { ask, GatewayError } from './gateway.js';
import { blank, CARD, cards, chips, counted, heading, nameOf, notFound, panel, quiet } from './parts.js';

const PAGE = `fragment Page on PersonConnection { nodes { ...Card } pageInfo { hasNextPage endCursor } } ${CARD}`;

const GROUP = `query ($key: ID!, $after: String, ${FACET_VARIABLES}) {
  group: node(id: $key) {
    ... on Group {
      id rdn cn description
      memberOf { id rdn cn description }
      people(nested: true, ${CHOSEN}, orderBy: [{ field: cn }], first: 48, after: $after) { totalCount ...Page }
      ${facetFields('nested: true')}
    }
  }
} ${PAGE}`;

const SEARCH = `query ($key: String!, $fuzzy: Boolean, $after: String, ${FACET_VARIABLES}) {
  people(text: $key, fuzzy: $fuzzy, ${CHOSEN}, first: 48, after: $after) { ...Page }
  ${facetFields('text: $key, fuzzy: $fuzzy')}
  anyone: people(text: $key, fuzzy: $fuzzy, first: 1) { nodes { id } }
  groups(text: $key, fuzzy: $fuzzy, first: 30) { nodes { id rdn cn description } pageInfo { hasNextPage } }
} ${PAGE}`;

/**
 * The functions that read a list. `listIn` finds the list in the data of `query`. If `needsFuzzy` says so of the
 * first page's data, the list is read again with typos allowed.
 */
function paginated(query, listIn, needsFuzzy = () => false) {
  async function loadPage({ key, params, signal }, { after, fuzzy }) {
    const variables = { key, after, fuzzy, ...choicesIn(params), withFacets: !after };
    const { data, errors } = await ask(query, variables, signal);
    return { data: { ...data, fuzzy }, errors: errors.filter((error) => !isFacetError(error)) };
  }

  /** Resolves to `answer` with the next page added. */
  async function loadMore(answer, request) {
    const after = listIn(answer.data).pageInfo.endCursor;
    const { data, errors } = await loadPage(request, { after, fuzzy: answer.data.fuzzy });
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
  async function load(request) {
    let answer = await loadPage(request, {});
    if (needsFuzzy(answer.data)) answer = await loadPage(request, { fuzzy: true });
    for (let page = 1; page < request.pages && listIn(answer.data)?.pageInfo.hasNextPage; page++) {
      answer = await loadMore(answer, request);
    }
    return answer;
  }

  return { isList: true, load, loadMore };
}

const listed = ({ nodes, pageInfo }, label, showMore) => [
  cards(nodes, label),
  pageInfo.hasNextPage && h('button', { id: 'more', class: 'button', onclick: showMore }, 'Show more'),
];

const NOBODY_LEFT = 'Nobody is left with these filters.';

export const groupPage = {
  ...paginated(GROUP, ({ group }) => group?.people),
  render({ group }, route) {
    if (!group?.id) return notFound('group');
    const { people, memberOf } = group;
    const isFiltered = Object.keys(choicesIn(route.params)).length > 0;
    return h(
      'div',
      { class: 'stack' },
      h('hgroup', {}, heading(nameOf(group)), quiet(group.description)),
      withFacets(
        group,
        route,
        people &&
          panel(
            people.totalCount ? counted(people.totalCount, 'person', 'people') : 'People',
            people.nodes.length > 0
              ? listed(people, 'Members', route.showMore)
              : quiet(isFiltered ? NOBODY_LEFT : 'Nobody is in this group.'),
          ),
        memberOf?.length > 0 && panel('Part of', chips(memberOf)),
      ),
    );
  },
};

const matchesNothing = ({ anyone, groups }) => anyone?.nodes.length === 0 && groups?.nodes.length === 0;

export const searchPage = {
  ...paginated(SEARCH, ({ people }) => people, matchesNothing),
  render(data, route) {
    const { people, anyone, groups, fuzzy } = data;
    if (matchesNothing(data)) {
      return blank(
        'search',
        `Nothing matches “${route.key}”`,
        quiet('Try the start of a name, username, email address or group.'),
      );
    }
    return h(
      'div',
      { class: 'stack' },
      h(
        'hgroup',
        {},
        heading(`Results for “${route.key}”`),
        fuzzy && quiet('Nothing is spelled that way. These are close.'),
      ),
      groups?.nodes.length > 0 &&
        panel(groups.pageInfo.hasNextPage ? 'Some of the groups' : 'Groups', chips(groups.nodes)),
      people &&
        anyone?.nodes.length !== 0 &&
        withFacets(
          data,
          route,
          panel(
            'People',
            people.nodes.length > 0 ? listed(people, 'Results', route.showMore) : quiet(NOBODY_LEFT),
          ),
        ),
    );
  },
};
