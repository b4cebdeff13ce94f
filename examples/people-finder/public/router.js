// Shows the page that the address names, and keeps it true to the directory.
import { h } from './dom.js';
import { homePage } from './home-page.js';
import { groupPage, searchPage } from './list-pages.js';
import { blank, notFound, quiet } from './parts.js';
import { personPage, userPage } from './person-page.js';
import { currentPlace } from './places.js';
import { whyPage } from './why-page.js';

const PAGES = new Map([
  ['', homePage],
  ['person', personPage],
  ['user', userPage],
  ['group', groupPage],
  ['search', searchPage],
  ['why', whyPage],
]);
const NO_PAGE = { load: async () => ({ data: {}, errors: [] }), render: () => notFound('page') };
/** However busy the directory, a page is read again at most this often. */
const REFRESH_INTERVAL = 750;

function routeOf(hash) {
  const [path, ...query] = hash.split('?');
  const [, name = '', ...rest] = path.split('/');
  const params = new URLSearchParams(query.join('?'));
  try {
    return { page: PAGES.get(name) ?? NO_PAGE, key: decodeURIComponent(rest.join('/')), path, params };
  } catch {
    return { page: NO_PAGE };
  }
}

const notice = (text) => h('p', { class: 'notice', role: 'alert' }, text);

export function createRouter(main, { onUnauthenticated }) {
  /** `answer` is the answer on show, if there is one, and `shown` is the same as JSON. */
  let visit;
  let request;
  let timer;

  const focusedControl = () => (main.contains(document.activeElement) ? document.activeElement : undefined);
  /** Finds a link or button again after the page is rendered anew. */
  const findControl = (old) =>
    old && [...main.querySelectorAll('a, button')].find(({ id, href }) => id === old.id && href === old.href);

  function show(...content) {
    const focused = focusedControl();
    main.replaceChildren(...content.filter(Boolean));
    main.ariaBusy = false;
    const title = main.querySelector('h1');
    document.title = `${title.textContent} · People`;
    if (visit.isNew) {
      const { top = 0, control } = visit.place.saved;
      scrollTo(0, top);
      // A screen reader hears of a new page by its heading; but someone who is typing is left alone.
      const isTyping = document.querySelector('header input:focus')?.value;
      if (!isTyping) (findControl(control) ?? title).focus({ preventScroll: true });
    } else if (focused) {
      (findControl(focused) ?? title).focus({ preventScroll: true });
    }
    // After an error, the reader's place is still to be restored.
    visit.isNew = !visit.shown;
  }

  function showAnswer(answer) {
    const { data, errors } = answer;
    const { key, path, params } = visit;
    Object.assign(visit, { answer, shown: JSON.stringify(answer) });
    show(
      errors.length > 0 && notice(`Part of this page is missing. ${errors[0].message}`),
      visit.page.render(data, { key, path, params, showMore }),
    );
  }

  function fail(error) {
    if (error.code === 'UNAUTHENTICATED') return onUnauthenticated();
    const retry = h('button', { class: 'button', onclick: load }, 'Try again');
    if (!visit.shown)
      return show(blank('alert', 'This page could not be loaded', quiet(error.message), retry));
    visit.isStale = true;
    main.querySelector('.notice')?.remove();
    main.prepend(notice([`This page may be out of date. ${error.message}`, retry]));
  }

  async function load() {
    request?.abort();
    const { signal } = (request = new AbortController());
    const { page, key, params, pages } = visit;
    try {
      const answer = await page.load({ key, params, pages, signal });
      if (signal.aborted || (JSON.stringify(answer) === visit.shown && !visit.isStale)) return;
      visit.isStale = false;
      showAnswer(answer);
    } catch (error) {
      if (!signal.aborted) fail(error);
    } finally {
      if (!signal.aborted) request = undefined;
    }
  }

  async function showMore() {
    if (visit.isLoadingMore) return;
    // A read that is in flight would return the shorter list, so it is made again afterwards.
    if (request || visit.isStale) refresh();
    request?.abort();
    const { signal } = (request = new AbortController());
    const current = Object.assign(visit, { isLoadingMore: true });
    const { page, key, params, pages, answer } = current;
    const count = main.querySelectorAll('.card').length;
    try {
      const longer = await page.loadMore(answer, { key, params, signal }).catch((error) => {
        if (error.code !== 'CURSOR_EXPIRED') throw error;
        return page.load({ key, params, pages: pages + 1, signal });
      });
      if (signal.aborted) return;
      const hadFocus = focusedControl()?.id === 'more';
      current.pages += 1;
      showAnswer(longer);
      if (hadFocus) main.querySelectorAll('.card')[count]?.focus();
    } catch (error) {
      if (signal.aborted) return;
      if (error.code === 'UNAUTHENTICATED') return onUnauthenticated();
      // Beside the button, because the top of the page is out of view.
      main.querySelector('.cards + .notice')?.remove();
      main.querySelector('#more').before(notice(`No more could be loaded. ${error.message}`));
    } finally {
      current.isLoadingMore = false;
      if (!signal.aborted) request = undefined;
    }
  }

  function refresh() {
    timer ??= setTimeout(() => {
      timer = undefined;
      // Cutting short each slow read for the next would leave a busy directory's page empty for ever.
      if (request) refresh();
      else load();
    }, REFRESH_INTERVAL);
  }

  function savePlace() {
    if (!visit?.shown) return;
    const focused = focusedControl();
    visit.place.save({
      top: scrollY,
      pages: visit.pages,
      control: focused && { id: focused.id, href: focused.href },
    });
  }

  function stop() {
    savePlace();
    clearTimeout(timer);
    request?.abort();
    visit = request = timer = undefined;
    main.ariaBusy = false;
  }

  // The browser would restore the reader's place before the page is there, so keep it on the way out.
  history.scrollRestoration = 'manual';
  addEventListener('pagehide', savePlace);

  return {
    stop,
    navigate() {
      stop();
      const place = currentPlace();
      visit = { ...routeOf(location.hash), place, pages: place.saved.pages ?? 1, isNew: true };
      main.ariaBusy = true;
      load();
    },
    /** Reads the page again if the change may show on it. */
    noteChange(entry) {
      if (!visit) return;
      const isShown = (other) => other && visit.shown.includes(JSON.stringify(other.id));
      const isUnsure = !entry || entry.group || visit.page.isList || !visit.shown || visit.isStale || request;
      if (isUnsure || isShown(entry) || isShown(entry.manager)) refresh();
    },
  };
}
