// A combobox with list autocomplete and manual selection, after the ARIA Authoring Practices.
import { h, icon } from './dom.js';
import { ask, GatewayError } from './gateway.js';
import { CARD, counted, joined, linkTo, nameOf, summary } from './parts.js';

const SUGGEST = `query ($text: String!, $fuzzy: Boolean) {
  people(text: $text, fuzzy: $fuzzy, first: 6) { nodes { ...Card } pageInfo { hasNextPage } }
  groups(text: $text, fuzzy: $fuzzy, first: 3) { nodes { id rdn cn description } pageInfo { hasNextPage } }
} ${CARD}`;
const TYPING_PAUSE = 100;

const personOption = (person) => ({
  kind: 'person',
  hash: linkTo('person', person.id),
  content: summary(person, joined(person.title, person.l)),
});
const groupOption = (group) => ({
  kind: 'group',
  hash: linkTo('group', group.id),
  content: [
    h('span', { class: 'symbol' }, icon('group')),
    h(
      'span',
      { class: 'words' },
      h('strong', { dir: 'auto' }, nameOf(group)),
      h('small', {}, joined('Group', group.description)),
    ),
  ],
});
const allOption = (text) => ({
  kind: 'all',
  hash: linkTo('search', text),
  content: [icon('search'), `All results for “${text}”`],
});

async function loadOptions(text, fuzzy, signal) {
  const { data, errors } = await ask(SUGGEST, { text, fuzzy }, signal);
  const { people, groups } = data;
  const options = [...(people?.nodes.map(personOption) ?? []), ...(groups?.nodes.map(groupOption) ?? [])];
  // One list that failed must not read as "nothing matches". The page of all results says what is missing.
  if (options.length === 0 && errors.length > 0) throw new GatewayError(errors[0]);
  const hasMore = errors.length > 0 || people.pageInfo.hasNextPage || groups.pageInfo.hasNextPage;
  return hasMore ? [...options, allOption(text)] : options;
}

/** Returns `clear`, which removes the text and its suggestions. */
export function startTypeAhead(form, { onUnauthenticated }) {
  const [input, popup, list, note, status] = ['input', '.popup', 'ul', '.popup p', '[role=status]'].map(
    (selector) => form.querySelector(selector),
  );
  let active = -1;
  let timer;
  let request;

  function activate(index) {
    active = index;
    for (const [each, option] of [...list.children].entries()) option.ariaSelected = each === index;
    const option = list.children[index];
    if (option) input.setAttribute('aria-activedescendant', option.id);
    else input.removeAttribute('aria-activedescendant');
    option?.scrollIntoView({ block: 'nearest' });
  }

  /** `message` says why there are no options. */
  function open(options, message) {
    list.replaceChildren(
      ...options.map(({ kind, hash, content }, index) =>
        h('li', { id: `suggestion-${index}`, class: kind, role: 'option', onclick: () => go(hash) }, content),
      ),
    );
    note.textContent = message ?? '';
    status.textContent = message ?? counted(options.length, 'suggestion', 'suggestions');
    popup.hidden = false;
    input.ariaExpanded = options.length > 0;
    activate(-1);
  }

  /** The answer to earlier text must never replace the answer to later text. */
  function cancel() {
    clearTimeout(timer);
    request?.abort();
    form.ariaBusy = false;
    activate(-1);
  }

  function close() {
    cancel();
    popup.hidden = true;
    input.ariaExpanded = false;
    status.textContent = '';
  }

  function clear() {
    close();
    input.value = note.textContent = '';
    list.replaceChildren();
  }

  function go(hash) {
    clear();
    location.hash = hash;
  }

  async function suggest(text) {
    const { signal } = (request = new AbortController());
    form.ariaBusy = true;
    try {
      const exact = await loadOptions(text, false, signal);
      // Typos are allowed only if nothing matches without, or "marta" would also suggest every Maria.
      const options = exact.length > 0 ? exact : await loadOptions(text, true, signal);
      open(options, options.length > 0 ? undefined : `Nothing matches “${text}”.`);
    } catch (error) {
      if (signal.aborted) return;
      open([], error.message);
      if (error.code === 'UNAUTHENTICATED') onUnauthenticated();
    }
    form.ariaBusy = false;
  }

  function update() {
    const text = input.value.trim();
    if (text === '') return close();
    cancel();
    timer = setTimeout(suggest, TYPING_PAUSE, text);
  }

  input.addEventListener('input', update);
  input.addEventListener('focus', update);
  input.addEventListener('blur', close);
  // Or the input would lose focus, and the list close, before the click arrives.
  popup.addEventListener('mousedown', (event) => event.preventDefault());

  input.addEventListener('keydown', (event) => {
    if (event.isComposing) return;
    if (event.key === 'Escape') {
      if (popup.hidden) input.value = '';
      close();
    } else if (event.key === 'ArrowDown' || event.key === 'ArrowUp') {
      event.preventDefault();
      const { length } = list.children;
      if (popup.hidden) update();
      else if (length > 0)
        activate((event.key === 'ArrowDown' ? active + 1 : Math.max(active, 0) + length - 1) % length);
    }
  });

  form.addEventListener('submit', (event) => {
    event.preventDefault();
    const text = input.value.trim();
    if (active >= 0) list.children[active].click();
    else if (text !== '') go(linkTo('search', text));
  });

  document.addEventListener('keydown', (event) => {
    if (event.key !== '/' || event.ctrlKey || event.metaKey || event.target.matches('input')) return;
    event.preventDefault();
    input.focus();
  });

  return { clear };
}
