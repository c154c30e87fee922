"""An MQTT broker. The session lasts, and a message is acknowledged only once it is on the disk."""

import secrets
import ssl
import time
from typing import Any
from urllib.parse import unquote, urlsplit

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from leakloc.errors import InputError
from leakloc.feeds import messages
from leakloc.feeds.access import Access, login_in, without_secrets
from leakloc.feeds.intake import Intake, SourceError
from leakloc.feeds.spool import BATCH, fingerprint
from leakloc.logs import log_event

KEEPALIVE_S, SESSION_S = 30, 30 * 86400
MOST_UNACKNOWLEDGED = 65_535  # so that a burst does not overflow the broker's queue
LONGEST_PAYLOAD = 1_000_000
USUAL_QUEUE = range(1000, 1100)  # Mosquitto's, with some that were under way
BRIEF_ABSENCE_S = 120  # after which a message's arrival no longer gives its time
BACKLOG_PAUSE_S, LONGEST_BACKLOG_S = 1.0, 60.0  # what waited at the broker comes in one burst


class Broker:
    pause_s = 1.0

    def __init__(self, address: str, access: Access) -> None:
        # In a topic, # and ? are ordinary, and so is @.
        scheme, _, rest = address.partition("://")
        place, _, topic = rest.partition("/")
        self.name = f"{without_secrets(f'{scheme}://{place}')}/{topic or '#'}"
        self._topic, is_secure = unquote(topic) or "#", scheme.lower() == "mqtts"
        try:
            parts = urlsplit(without_secrets(f"{scheme}://{place}"))
            self._host, self._port = parts.hostname or "", parts.port or (8883 if is_secure else 1883)
            mqtt.Client(CallbackAPIVersion.VERSION2).subscribe(self._topic)  # it checks the wildcards
            self._host.encode("idna")
        except ValueError:
            self._host = ""
        if not self._host:
            raise InputError("That is no broker's address. Write it as mqtts://host:8883/water/#.")
        user, password = login_in(f"{scheme}://{place}")
        self._user, self._password = access.user or user, access.password or password
        if self._password and not self._user:
            raise InputError("A password needs a user. Set LEAKLOC_FEED_USER.")
        self._tls, self._protocol = _tls_context(access) if is_secure else None, MQTTProtocolVersion.MQTTv5

    def collect(self, intake: Intake) -> None:
        messages.sort_stored(intake)
        if intake.is_full():
            return  # the broker keeps what comes meanwhile
        session = _Session(intake, self.name, self._topic, self._protocol)
        try:
            self._connect(session.client)
            session.run()
        except SourceError:
            if session.refusal == "Unsupported protocol version":
                self._protocol = MQTTProtocolVersion.MQTTv311
            raise
        finally:
            session.client.disconnect()

    def _connect(self, client: mqtt.Client) -> None:
        client.username_pw_set(self._user, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        options: dict[str, Any] = {}
        if self._protocol == MQTTProtocolVersion.MQTTv5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval, properties.ReceiveMaximum = SESSION_S, MOST_UNACKNOWLEDGED
            options = {"clean_start": False, "properties": properties}
        try:
            client.connect(self._host, self._port, KEEPALIVE_S, **options)
        except ssl.SSLCertVerificationError as error:
            remedy = "For a private authority, set LEAKLOC_FEED_CA_FILE."
            raise SourceError(f"The broker's certificate is not trusted: {error.verify_message}. {remedy}") from None
        except OSError as error:
            raise SourceError(f"The broker is out of reach: {error.strerror or error}.") from None


class _Session:
    """One connection. Its callbacks only take note, since one that raises would block all later messages."""

    def __init__(self, intake: Intake, source: str, topic: str, protocol: MQTTProtocolVersion) -> None:
        self._intake, self._spool, self._source, self._topic = intake, intake.spool, source, topic
        self._known = self._spool.recall("session", source) or {"id": f"leakloc{secrets.token_hex(8)}", "at": None}
        self._spool.note("session", source, self._known)
        lasting = None if protocol == MQTTProtocolVersion.MQTTv5 else False
        self.client = mqtt.Client(
            CallbackAPIVersion.VERSION2,
            self._known["id"],
            clean_session=lasting,
            protocol=protocol,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        self.client.on_connect, self.client.on_subscribe = self._on_connect, self._on_subscribe
        self.client.on_message = self._on_message
        self.refusal: str | None = None
        self._arrived = list[tuple[mqtt.MQTTMessage, float | None]]()
        self._is_resumed = self._is_subscribed = self._was_long_away = False
        self._backlog: int | None = None  # messages so far, while they seem to have waited at the broker
        self._stamps = dict[str, float]()  # of each topic's latest message
        self._gaps = list[str]()
        self._connected_at = self._last_at = time.time()

    def run(self) -> None:
        while not self._intake.is_full():
            self._intake.pause(0)
            status, count = self.client.loop(0.2), 0
            while not status and count < len(self._arrived) < BATCH:
                count, status = len(self._arrived), self.client.loop(0)
            if self.refusal:
                raise SourceError(f"The broker refused: {self.refusal}. Check the user, the password and the topic.")
            is_quiet = not self._arrived
            self._keep_arrived()
            messages.sort_stored(self._intake)
            self._follow_backlog(is_quiet)
            while self._gaps:
                self._intake.aside.add("a gap", f"messages were lost at the broker: {self._gaps.pop()}")
            if status:
                raise SourceError(f"The broker is out of reach: {mqtt.error_string(status)}")

    def _keep_arrived(self) -> None:
        arrived, self._arrived, now = self._arrived, [], time.time()
        if arrived or (self._is_subscribed and now - (self._known["at"] or 0) > KEEPALIVE_S):
            self._known["at"] = now
            with self._spool.database.transaction():
                messages.store(self._intake, [kept for each in arrived if (kept := self._if_new(*each))])
                self._spool.note("session", self._source, self._known)
        for message, _ in arrived:
            self.client.ack(message.mid, message.qos)

    def _if_new(self, message: mqtt.MQTTMessage, received_at: float | None) -> messages.Message | None:
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = "?"
        # A kill between the commit and the acknowledgement brings a message again, under the same number.
        content, number = fingerprint(self._source, topic, message.payload), str(message.mid)
        if message.dup and self._spool.recall("message", number) == content:
            return None
        self._spool.note("message", number, content)
        # Each subscription brings the retained messages again. An empty one only clears its topic.
        if (message.retain and self._is_resumed) or not message.payload:
            return None
        if message.retain or received_at is None:
            return messages.Message(topic, bytes(message.payload[:LONGEST_PAYLOAD]), None)
        # Two of one instant would count as a reading and its correction.
        self._stamps[topic] = max(received_at, self._stamps.get(topic, 0.0) + 0.002)
        return messages.Message(topic, bytes(message.payload[:LONGEST_PAYLOAD]), self._stamps[topic])

    def _on_connect(self, client: mqtt.Client, _: Any, flags: mqtt.ConnectFlags, reason: Any, __: Any) -> None:
        if reason.is_failure:
            self.refusal = str(reason)
            return
        last_at, self._is_resumed = self._known["at"], flags.session_present
        self._connected_at = self._last_at = time.time()
        self._was_long_away = self._connected_at - (last_at or self._connected_at) > BRIEF_ABSENCE_S
        self._backlog = 0 if self._is_resumed else None
        if last_at and not self._is_resumed:
            self._gaps.append("it had forgotten this collector. Turn on its persistence.")
        client.subscribe(self._topic, qos=1)

    def _on_subscribe(self, _: mqtt.Client, __: Any, ___: int, reasons: list[Any], ____: Any) -> None:
        if reasons[0].is_failure:
            self.refusal = str(reasons[0])
        else:
            self._is_subscribed = True
            self._intake.reached()
            log_event("subscribed", topic=self._topic)

    def _on_message(self, _: mqtt.Client, __: Any, message: mqtt.MQTTMessage) -> None:
        if self._backlog is not None:
            self._backlog += 1
        self._arrived.append((message, None if self._backlog and self._was_long_away else time.time()))

    def _follow_backlog(self, is_quiet: bool) -> None:
        now = time.time()
        self._last_at = self._last_at if is_quiet else now
        if now - self._last_at >= BACKLOG_PAUSE_S or now - self._connected_at >= LONGEST_BACKLOG_S:
            if self._backlog in USUAL_QUEUE:
                self._gaps.append("its queue seems to have overflowed. In Mosquitto, raise max_queued_messages.")
            self._backlog = None


def _tls_context(access: Access) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=access.ca_file)
        if access.cert_file:
            context.load_cert_chain(access.cert_file)
    except OSError as error:
        files = " or ".join(filter(None, [access.ca_file, access.cert_file]))
        raise InputError(f"{files} cannot be used: {error.strerror or error}. Give certificates as PEM.") from None
    return context
