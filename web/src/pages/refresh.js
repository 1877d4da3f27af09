// Renews the part marked `live`, unless the keyboard is in it. Without scripts the whole page reloads.
setInterval(async () => {
  const live = document.getElementById("live");
  if (document.hidden || live.contains(document.activeElement)) return;
  const answer = await fetch(location.href).then((response) => response.text(), () => "");
  const fresh = new DOMParser().parseFromString(answer, "text/html").getElementById("live");
  if (fresh) live.replaceWith(fresh);
  document.getElementById("stale").hidden = Boolean(fresh);
}, 10000);
